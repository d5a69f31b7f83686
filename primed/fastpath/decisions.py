"""Packing a lease's key and its decision, as `struct key` and `struct decision` in state.h are."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from primed.fastpath.frames import Parts, Seal
from primed.fastpath.tables import Window
from primed.packets import ip
from primed.protocol.addresses import Address, is_group
from primed.protocol.common.leases import Lease
from primed.protocol.wire import SEALED, VERSION

MAX_COPIES, MAX_PACKET = 8, 1500

_NONE = 0xFFFF
_LENGTH_FIELD = 3  # bytes before a string of more than 255
_SEAL_FIELDS = 5 + _LENGTH_FIELD + 19  # the counter, the content's length, and the tag


class Heard(NamedTuple):
    interface: int
    sender: Address
    parts: Parts


class Copy(NamedTuple):
    interface: int
    mtu: int
    link_header: bytes
    header: ip.Header
    dscp: int
    ports: tuple[int, int]
    parts: Parts


class Windows(NamedTuple):
    replays: Window | None
    delivered: Window | None
    relayed: Window | None
    heard: Window | None
    numbers: Window | None
    seals: Window | None


def key_of(packet: bytes, heard: Heard | None) -> bytes | None:
    """Unicast has a key only if its ports are in their usual place."""
    header = ip.header(packet)
    if header is None or len(packet) < ip.HEADER_SIZES[len(header.source)] + ip.UDP_HEADER:
        return None
    protocol, ports, size = 0, b"", len(header.source)
    if not is_group(header.destination):
        protocol, start = header.protocol, ip.HEADER_SIZES[size]
        if protocol not in (ip.TCP, ip.UDP) or ip.payload(packet) != ip.Payload(
            protocol, start, None
        ):
            return None
        ports = packet[start : start + 4]
    interface, sender, parts = heard or Heard(0, b"", Parts(b"", b""))
    seal = parts.seal or Seal(b"", b"", None, b"")
    return struct.pack(
        f"=IBBBx8s16s{2 * size}s16s24s64s",
        *(interface, ip.dscp(packet), protocol, len(parts.head), ports, sender),
        *(header.source + header.destination, seal.head, seal.after_counter, parts.head),
    )


def room_in(copies: Sequence[Copy]) -> int:
    """Return how many bytes a packet and its number may have, if no copy is to be in fragments."""

    def room(copy: Copy) -> int:
        parts, headers = copy.parts, ip.HEADER_SIZES[len(copy.header.source)] + ip.UDP_HEADER
        used = headers + len(parts.head) + _LENGTH_FIELD + len(parts.tail)
        if seal := parts.seal:
            used += len(seal.head) + len(seal.after_counter) + _SEAL_FIELDS
        return min(copy.mtu, MAX_PACKET) - used

    return max(0, min(map(room, copies), default=MAX_PACKET))


def decision_of(
    lease: Lease, windows: Windows, heard: Heard | None, copies: Sequence[Copy]
) -> bytes:
    parts, sealing = heard.parts if heard else copies[0].parts, lease.sealing
    ours, theirs = copies[0].parts.seal if copies else None, heard.parts.seal if heard else None
    fixed = struct.pack(
        "=7H5B?4xQ24s64s",
        *(window.index if window else _NONE for window in windows),
        *(room_in(copies), len(copies), lease.delivers, lease.only_duplicates, lease.keeps),
        *(parts.hops_left, not parts.stream, sealing.least_counter if sealing else 0),
        *(parts.stream, sealing.key if sealing else b""),
    )
    return b"".join(
        [
            fixed,
            _suffix(heard.parts.tail if heard else b""),
            _covered_index(theirs),
            _covered_addresses(theirs, heard.sender if heard else b""),
            _covered_index(ours),
            _prefix(ours.head if ours else b""),
            *map(_copy, copies),
        ]
    )


def _copy(copy: Copy) -> bytes:
    """The kernel fills in the lengths and the checksums."""
    header, seal = copy.header, copy.parts.seal
    outer = bytearray(ip.build(header, struct.pack("!HH4x", *copy.ports), tos=copy.dscp << 2))
    if len(header.source) == 4:
        outer[10:12] = bytes(2)
    else:
        outer[:2] = (6 << 12 | copy.dscp << 6).to_bytes(2)
    return b"".join(
        [
            struct.pack("=Q", copy.interface),
            _prefix(copy.link_header + outer),
            _prefix(copy.parts.head),
            _prefix(seal.after_counter if seal else b""),
            _covered_addresses(seal, header.source),
            _suffix(copy.parts.tail),
        ]
    )


def _covered_index(seal: Seal | None) -> bytes:
    """A tag covers this, the counter, `_covered_addresses` and the content."""
    return _prefix(bytes((VERSION, SEALED)) + seal.sender_index if seal else b"")


def _covered_addresses(seal: Seal | None, source: Address) -> bytes:
    to = (seal and seal.to) or b""
    return _prefix(bytes((False, len(source), len(to))) + source + to if seal else b"")


def _prefix(text: bytes) -> bytes:
    return bytes([len(text)]) + text.rjust(63, b"\0")


def _suffix(text: bytes) -> bytes:
    return text.ljust(63, b"\0") + bytes([len(text)])
