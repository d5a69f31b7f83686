"""`primectl sniff`: one line for each message."""

import json
import logging
import socket
import struct
import sys
import zlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from scapy.config import conf
from scapy.error import Scapy_Exception
from scapy.layers.dot11 import RadioTap  # noqa: F401 (importing it teaches scapy Wi-Fi captures)
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment
from scapy.packet import Packet
from scapy.utils import PcapReader

from primed import control, layers
from primed.cli.usage import BAD_USAGE, CommandError
from primed.documents import printable
from primed.protocol.wire import CONTROL_PORT, DATA_PORT

_EVERY_PROTOCOL = 0x0003
_FAMILIES = {0x0800: (IP, 20), 0x86DD: (IPv6, 40)}  # each with the size of its header
_MAX_PAYLOAD = 65_515
_MAX_PARTIAL = 256  # datagrams whose fragments we wait for


class _Fragment(NamedTuple):
    id: int
    offset: int
    more: bool
    data: bytes


def run(arguments: Namespace) -> None:
    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    if arguments.count < 0:
        raise CommandError("--count must not be negative", BAD_USAGE)
    if not all(0 < port < 1 << 16 for port in arguments.port):
        raise CommandError("--port must be from 1 to 65535", BAD_USAGE)
    ports, interface = {CONTROL_PORT, DATA_PORT, *arguments.port}, arguments.interface
    if not arguments.read:
        try:
            status = control.ask("status")
            ports |= set(status["ports"].values())
            interface = interface or status["interfaces"][0]["name"]
        except control.ControlError as error:
            if not interface:
                raise CommandError(f"name an interface, or use -r FILE: {error}") from error
    packets = _read(arguments.read) if arguments.read else _listen(interface)
    for time, packet in islice(_datagrams(packets, ports), arguments.count or None):
        record = record_of(time, packet)
        print(json.dumps(record) if arguments.json else "\n".join(lines_of(record)), flush=True)


def _read(path: Path) -> Iterator[Packet]:
    try:
        with PcapReader(_source(path)) as reader:
            yield from reader
    except OSError as error:
        raise CommandError(f"cannot read {path}: {error.strerror or error}", BAD_USAGE) from error
    except (Scapy_Exception, EOFError, struct.error, zlib.error) as error:
        raise CommandError(f"{path} is not a pcap or pcapng file: {error}", BAD_USAGE) from error


def _source(path: Path) -> Any:
    return sys.stdin.buffer if path == Path("-") else str(path)


def _listen(interface: str) -> Iterator[Packet]:
    """A plain packet socket, since scapy's own would make the radio promiscuous."""
    try:
        with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as sock:
            sock.bind((interface, _EVERY_PROTOCOL))
            print(f"listening on {interface}", file=sys.stderr, flush=True)
            while True:
                data, (_, protocol, *_) = sock.recvfrom(1 << 16)
                if protocol in _FAMILIES and len(data) >= _FAMILIES[protocol][1]:
                    yield _FAMILIES[protocol][0](data)
    except PermissionError as error:
        raise CommandError("sniffing needs root, or CAP_NET_RAW; use sudo") from error
    except OSError as error:
        raise CommandError(f"cannot listen on {interface}: {error.strerror}") from error


def _datagrams(packets: Iterator[Packet], ports: set[int]) -> Iterator[tuple[float, Packet]]:
    """Yield the UDP datagrams to our ports, with any fragments reassembled."""
    partial: dict[tuple[str, str, int], dict[int, _Fragment]] = {}
    for packet in packets:
        ip: Packet | None = next(
            (layer for layer in packet.iterpayloads() if isinstance(layer, IP | IPv6)), None
        )
        if ip and (fragment := _fragment_in(ip)):
            key = ip.src, ip.dst, fragment.id
            partial.setdefault(key, {})[fragment.offset] = fragment
            ip = _reassemble(ip, partial[key])
            if ip or len(partial) > _MAX_PARTIAL:
                del partial[key if ip else next(iter(partial))]
        if ip and isinstance(ip.payload, UDP) and ip.payload.dport in ports:
            yield float(packet.time), ip


def _fragment_in(ip: Packet) -> _Fragment | None:
    if isinstance(ip, IP) and (ip.frag or ip.flags.MF) and ip.proto == socket.IPPROTO_UDP:
        return _Fragment(ip.id, ip.frag * 8, bool(ip.flags.MF), ip.original[ip.ihl * 4 : ip.len])
    if isinstance(head := ip.payload, IPv6ExtHdrFragment) and head.nh == socket.IPPROTO_UDP:
        return _Fragment(head.id, head.offset * 8, bool(head.m), ip.original[48 : 40 + ip.plen])
    return None


def _reassemble(like: Packet, fragments: dict[int, _Fragment]) -> Packet | None:
    data = b""
    while (fragment := fragments.get(len(data))) and fragment.data:
        data += fragment.data
        if not fragment.more and len(data) <= _MAX_PAYLOAD:
            if isinstance(like, IP):
                return IP(bytes(IP(src=like.src, dst=like.dst, proto=socket.IPPROTO_UDP) / data))
            return IPv6(bytes(IPv6(src=like.src, dst=like.dst, nh=socket.IPPROTO_UDP) / data))
    return None


def record_of(time: float, ip: Packet) -> dict[str, Any]:
    udp = ip[UDP]
    return {
        "time": time,
        "from": ip.src,
        "to": ip.dst,
        "port": udp.dport,
        "frame": _plain(layers.dissect(udp.original[8 : udp.len])),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, layers.Layer):
        return {"kind": type(value).__name__.lower()} | {
            k: _plain(v) for k, v in value.values().items()
        }
    if isinstance(value, conf.raw_layer) or (isinstance(value, Packet) and not value):
        return {"kind": "malformed", "size": len(value)}
    if isinstance(value, Packet):
        return value.summary()
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, bytes):
        return value.hex()
    return value if isinstance(value, str | int | None) else repr(value)


def lines_of(record: dict[str, Any]) -> Iterator[str]:
    clock = "?"
    with suppress(ValueError, OverflowError, OSError):
        clock = f"{datetime.fromtimestamp(record['time'], UTC).astimezone():%H:%M:%S.%f}"[:-3]
    to = "all" if record["to"] in ("255.255.255.255", "ff02::1") else record["to"]
    frame, mark = record["frame"], ""
    if frame["kind"] == "sealed" and isinstance(frame["content"], dict):
        frame, mark = frame["content"], " sealed"
    for message in frame.get("messages") or [frame]:
        line = f"{clock} {record['from']} > {to}{mark} {_words(message)}"
        yield printable(line)


def _words(fields: dict[str, Any]) -> str:
    words = [fields["kind"]]
    for name, value in fields.items():
        if name == "flags" and type(value) is int:
            flags = layers.FLAGS.get(fields["kind"], ())
            value = "+".join(flag for bit, flag in enumerate(flags) if value >> bit & 1) or value
        if isinstance(value, dict):
            words.append(f"({_words(value)})")
        elif name != "kind" and value not in (None, []):
            words.append(f"{name}={value}")
    return " ".join(words)
