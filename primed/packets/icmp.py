"""ICMP and ICMPv6 messages."""

from primed.packets import ip

_ERRORS = {3, 4, 5, 11, 12}
_FIRST_INFORMATIONAL = 128  # of ICMPv6's types
# The type and code, and the largest size allowed for the whole error (RFC 1812 and RFC 4443).
_UNREACHABLE = {4: (b"\x03\x01", 576), 16: (b"\x01\x03", 1280)}


def message(of: ip.Header, kind: bytes, rest: bytes, *, router_alert: bool = False) -> bytes:
    """Build a whole ICMP or IGMP packet. `kind` is the two bytes before the checksum."""
    covered = kind + rest
    if of.protocol == ip.ICMPV6:
        covered = ip.pseudo_header(of.source, of.destination, ip.ICMPV6, 4 + len(rest)) + covered
    return ip.build(of, kind + ip.checksum(covered) + rest, router_alert=router_alert)


def host_unreachable(packet: bytes, reporter: bytes) -> bytes | None:
    """The error for a packet, unless RFC 1122 section 3.2.2 or RFC 4443 forbids one."""
    original = ip.header(packet)
    if original is None or len(original.source) != len(reporter) or _gets_no_error(packet):
        return None
    kind, size = _UNREACHABLE[len(reporter)]
    of = ip.Header(reporter, original.source, ip.ICMP if len(reporter) == 4 else ip.ICMPV6, 64)
    return message(of, kind, bytes(4) + packet[: size - ip.HEADER_SIZES[len(reporter)] - 8])


def _gets_no_error(packet: bytes) -> bool:
    inner = ip.payload(packet)
    if inner.start is None:
        return True
    kind = packet[inner.start : inner.start + 1]
    if inner.protocol == ip.ICMP:
        return not kind or kind[0] in _ERRORS
    return inner.protocol == ip.ICMPV6 and (not kind or kind[0] < _FIRST_INFORMATIONAL)
