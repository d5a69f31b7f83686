"""IPv4 and IPv6 headers. Addresses are their packed bytes, and their length tells the family."""

import struct
from collections.abc import Iterator

from msgspec import Struct

ICMP, IGMP, TCP, UDP, ICMPV6 = 1, 2, 6, 17, 58
HEADER_SIZES = {4: 20, 16: 40}  # by the length of an address
UDP_HEADER = 8

_IPV4, _IPV6 = struct.Struct("!BBHHHBBH4s4s"), struct.Struct("!IHBB16s16s")
_OFFSET, _MORE_FRAGMENTS, _DONT_FRAGMENT = 0x1FFF, 0x2000, 0x4000
_HOP_BY_HOP, _FRAGMENT = 0, 44
_EXTENSIONS = (_HOP_BY_HOP, 43, _FRAGMENT, 60)
_ALERT_OPTION = {4: b"\x94\x04\x00\x00", 16: b"\x00\x05\x02\x00\x00\x01\x00"}


class Header(Struct, frozen=True):
    source: bytes
    destination: bytes
    protocol: int  # in IPv6, whichever header comes next
    hop_limit: int


class Payload(Struct, frozen=True):
    """What follows the IP header and all its extensions."""

    protocol: int
    start: int | None  # None in any fragment but the first
    fragment_of: bytes | None  # the id of its datagram, if it is a fragment


def header(packet: bytes) -> Header | None:
    size = len(packet)
    if size >= 20 and packet[0] >> 4 == 4:
        return Header(packet[12:16], packet[16:20], packet[9], packet[8])
    if size >= 40 and packet[0] >> 4 == 6:
        return Header(packet[8:24], packet[24:40], packet[6], packet[7])
    return None


def payload(packet: bytes) -> Payload:
    """Locate the payload of a packet for which `header` has succeeded."""
    if packet[0] >> 4 == 4:
        place = int.from_bytes(packet[6:8])
        first = None if place & _OFFSET else (packet[0] & 0xF) * 4
        return Payload(
            packet[9], first, packet[4:6] if place & (_OFFSET | _MORE_FRAGMENTS) else None
        )
    protocol, start, id_ = packet[6], 40, None
    while protocol in _EXTENSIONS and start + 8 <= len(packet):
        if protocol == _FRAGMENT:
            id_ = packet[start + 4 : start + 8]
            if int.from_bytes(packet[start + 2 : start + 4]) >> 3:
                return Payload(packet[start], None, id_)
        protocol, start = packet[start], start + 8 * (packet[start + 1] + 1)
    return Payload(protocol, start, id_)


def dscp(packet: bytes) -> int:
    """Return its differentiated services code point, or 0 if it is no IP packet."""
    if len(packet) < 2:
        return 0
    if packet[0] >> 4 == 4:
        return packet[1] >> 2
    return (packet[0] & 0xF) << 2 | packet[1] >> 6 if packet[0] >> 4 == 6 else 0


def without_padding(packet: bytes) -> bytes:
    """Remove the padding that Ethernet adds to short frames."""
    ipv4 = packet[0] >> 4 == 4
    return packet[: int.from_bytes(packet[2:4]) if ipv4 else 40 + int.from_bytes(packet[4:6])]


def with_udp_checksum(packet: bytes) -> bytes:
    """Finish a checksum that the sender left to its device, as one behind a veth does."""
    inner = payload(packet)
    if inner.protocol != UDP or inner.start is None:
        return packet
    field = inner.start + 6
    return packet[:field] + _never_zero(checksum(packet[inner.start :])) + packet[field + 2 :]


def build(
    of: Header, content: bytes, *, router_alert: bool = False, tos: int = 0, id_: int = 0
) -> bytes:
    """`tos` and `id_` are for IPv4."""
    size = len(of.source)
    option = _ALERT_OPTION[size] if router_alert else b""
    if size == 16:
        if router_alert:
            content = bytes([of.protocol]) + option + content
        first = _HOP_BY_HOP if router_alert else of.protocol
        fields = (len(content), first, of.hop_limit, of.source, of.destination)
        return _IPV6.pack(6 << 28, *fields) + content
    length = 20 + len(option)
    start = (0x40 | length // 4, tos, length + len(content), id_, 0, of.hop_limit, of.protocol)
    head = _IPV4.pack(*start, 0, of.source, of.destination) + option
    return head[:10] + checksum(head) + head[12:] + content


def udp(source: bytes, destination: bytes, port: int, content: bytes) -> bytes:
    """Build a UDP datagram with `port` at both ends, without an IP header."""
    head = 2 * port.to_bytes(2) + (UDP_HEADER + len(content)).to_bytes(2)
    covered = pseudo_header(source, destination, UDP, UDP_HEADER + len(content)) + head + content
    return head + _never_zero(checksum(covered)) + content


def may_fragment(packet: bytes) -> bool:
    return packet[0] >> 4 == 4 and not int.from_bytes(packet[6:8]) & _DONT_FRAGMENT


def fragments(packet: bytes, mtu: int) -> Iterator[bytes]:
    """Fragment an IPv4 packet, which may be a fragment itself. Only the first keeps any options."""
    start, place = (packet[0] & 0xF) * 4, int.from_bytes(packet[6:8])
    head, content, step = packet[:start], packet[start:], (mtu - start) & ~7
    for offset in range(0, len(content), step):
        part, more = content[offset : offset + step], offset + step < len(content)
        fixed = bytes([0x40 | len(head) // 4, head[1]]) + (len(head) + len(part)).to_bytes(2)
        fixed += head[4:6] + (place + offset // 8 & 0xFFFF | _MORE_FRAGMENTS * more).to_bytes(2)
        fixed += head[8:10]
        yield fixed + checksum(fixed + head[12:]) + head[12:] + part
        head = head[:20]


def pseudo_header(source: bytes, destination: bytes, protocol: int, length: int) -> bytes:
    """Build a pseudo-header. The families order its fields differently, but the sum is the same."""
    return source + destination + protocol.to_bytes(2) + length.to_bytes(4)


def checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + bytes(len(data) % 2))
    return (-total % 0xFFFF).to_bytes(2)  # one's complement addition is addition modulo 65535


def _never_zero(udp_checksum: bytes) -> bytes:
    return udp_checksum if any(udp_checksum) else b"\xff\xff"
