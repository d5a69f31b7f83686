"""ICMP and ICMPv6 messages."""

from primed.packets import ip

_ERRORS = {3, 4, 5, 11, 12}
_FIRST_INFORMATIONAL = 128  # of ICMPv6's types
# By the length of an address: types and codes, and the largest error (RFC 1812 and RFC 4443).
_UNREACHABLE, _TOO_BIG = {4: b"\x03\x01", 16: b"\x01\x03"}, {4: b"\x03\x04", 16: b"\x02\x00"}
_LARGEST = {4: 576, 16: 1280}


def message(of: ip.Header, kind: bytes, rest: bytes, *, router_alert: bool = False) -> bytes:
    """Build a whole ICMP or IGMP packet. `kind` is the two bytes before the checksum."""
    covered = kind + rest
    if of.protocol == ip.ICMPV6:
        covered = ip.pseudo_header(of.source, of.destination, ip.ICMPV6, 4 + len(rest)) + covered
    return ip.build(of, kind + ip.checksum(covered) + rest, router_alert=router_alert)


def host_unreachable(packet: bytes, reporter: bytes) -> bytes | None:
    return _error(packet, reporter, _UNREACHABLE[len(reporter)], 0)


def too_big(packet: bytes, reporter: bytes, mtu: int) -> bytes | None:
    return _error(packet, reporter, _TOO_BIG[len(reporter)], mtu)


def _error(packet: bytes, reporter: bytes, kind: bytes, detail: int) -> bytes | None:
    """The error for a packet, unless RFC 1122 section 3.2.2 or RFC 4443 forbids one."""
    original, size = ip.header(packet), len(reporter)
    if original is None or len(original.source) != size or _gets_no_error(packet):
        return None
    of = ip.Header(reporter, original.source, ip.ICMP if size == 4 else ip.ICMPV6, 64)
    quoted = packet[: _LARGEST[size] - ip.HEADER_SIZES[size] - 8]
    return message(of, kind, detail.to_bytes(4) + quoted)


def _gets_no_error(packet: bytes) -> bool:
    inner = ip.payload(packet)
    if inner.start is None:
        return True
    kind = packet[inner.start : inner.start + 1]
    if inner.protocol == ip.ICMP:
        return not kind or kind[0] in _ERRORS
    return inner.protocol == ip.ICMPV6 and (not kind or kind[0] < _FIRST_INFORMATIONAL)
