"""The little that the daemon reads and writes of IP packets."""

import socket
import struct
from collections.abc import Iterator

from msgspec import Struct

HEADER_SIZE = 20
_HEADER = struct.Struct("!BBHHHBBH4s4s")
_FRAGMENT_OFFSET = 0x1FFF
_MORE_FRAGMENTS = 0x2000
_ICMP_ERRORS = {3, 4, 5, 11, 12}
_QUOTED = 548  # RFC 1812: as much of the packet as fits in 576 bytes


class Header(Struct, frozen=True):
    source: bytes
    destination: bytes
    protocol: int
    hop_limit: int


def header(packet: bytes) -> Header | None:
    if len(packet) < HEADER_SIZE or packet[0] >> 4 != 4:
        return None
    return Header(packet[12:16], packet[16:20], packet[9], packet[8])


def host_unreachable(packet: bytes, reporter: bytes) -> bytes | None:
    """The ICMP error for a packet, unless RFC 1122 section 3.2.2 forbids one."""
    original = header(packet)
    if original is None or int.from_bytes(packet[6:8]) & _FRAGMENT_OFFSET:
        return None
    payload = packet[(packet[0] & 0xF) * 4 :]
    if original.protocol == socket.IPPROTO_ICMP and (not payload or payload[0] in _ICMP_ERRORS):
        return None
    rest = bytes(4) + packet[:_QUOTED]
    icmp = b"\x03\x01" + _checksum(b"\x03\x01" + rest) + rest
    # The kernel fills in the length, the id and the checksum of the IP header.
    fields = (0x45, 0xC0, 0, 0, 0, 64, socket.IPPROTO_ICMP, 0, reporter, original.source)
    return _HEADER.pack(*fields) + icmp


def udp_fragments(
    source: bytes, destination: bytes, port: int, payload: bytes, *, mtu: int, id_: int, tos: int
) -> Iterator[bytes]:
    """A one-hop datagram, in pieces smaller than the interface would make them."""
    length = (8 + len(payload)).to_bytes(2)
    head = 2 * port.to_bytes(2) + length
    pseudo = source + destination + bytes((0, socket.IPPROTO_UDP)) + length
    checksum = _checksum(pseudo + head + payload)
    datagram = head + (checksum if any(checksum) else b"\xff\xff") + payload
    step = (mtu - HEADER_SIZE) & ~7
    for offset in range(0, len(datagram), step):
        place = offset // 8 | (_MORE_FRAGMENTS if offset + step < len(datagram) else 0)
        fields = (0x45, tos, 0, id_, place, 1, socket.IPPROTO_UDP, 0, source, destination)
        yield _HEADER.pack(*fields) + datagram[offset : offset + step]


def _checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + bytes(len(data) % 2))
    return (-total % 0xFFFF).to_bytes(2)  # one's complement addition is addition modulo 65535
