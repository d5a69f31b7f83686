"""IGMP and MLD in all their versions (RFC 2236, 3376, 2710 and 3810), as a router needs them.

The mesh has no source filters, so a request for any source of a group counts as joining the group.
"""

from collections.abc import Iterator, Sequence
from ipaddress import ip_address
from typing import NamedTuple, TypeAlias

from primed.packets import icmp, ip

ALL_HOSTS = {4: ip_address("224.0.0.1").packed, 16: ip_address("ff02::1").packed}
_ALL_ROUTERS = {4: ip_address("224.0.0.22").packed, 16: ip_address("ff02::16").packed}
_ALL_SNOOPERS = {4: ip_address("224.0.0.106").packed, 16: ip_address("ff02::6a").packed}

_IGMP_KINDS = {0x11: "query", 0x12: "join", 0x16: "join", 0x17: "leave", 0x22: "records"}
_MLD_KINDS = {130: "query", 131: "join", 132: "leave", 143: "records"}
_IS_EXCLUDE, _TO_INCLUDE, _TO_EXCLUDE, _BLOCK = 2, 3, 4, 6  # kinds of record
_SUPPRESS = 8
NEWEST = 3


class Query(NamedTuple):
    querier: bytes
    group: bytes | None  # None in a general query
    max_wait: float  # seconds that hosts may take to answer
    interval: float | None  # between the querier's general queries, if it says
    robustness: int | None
    lowers_timers: bool = True
    version: int = NEWEST  # IGMP's. MLD's first version counts as 2, and its second as 3


class Interest(NamedTuple):
    group: bytes
    wanted: bool  # if False, the sender may have left, and a query must check for other members


Message: TypeAlias = Query | Interest


def read(packet: bytes, of: ip.Header) -> list[Message] | None:
    """Parse IGMP or MLD. Return None for any other packet, and an empty list for a damaged one."""
    if of.protocol == ip.UDP:
        return None
    inner, size = ip.payload(packet), len(of.source)
    body = b"" if inner.start is None else packet[inner.start :]
    if size == 4 and inner.protocol == ip.IGMP:
        kinds, covered, at = _IGMP_KINDS, body, 4
    elif size == 16 and inner.protocol == ip.ICMPV6 and body and body[0] in _MLD_KINDS:
        pseudo = ip.pseudo_header(of.source, of.destination, ip.ICMPV6, len(body))
        kinds, covered, at = _MLD_KINDS, pseudo + body, 8
    else:
        return None
    if len(body) < 8 or any(ip.checksum(covered)):
        return []
    kind, group = kinds.get(body[0]), body[at : at + size]
    if kind == "records":
        return list(_records(body, size))
    if kind is None or len(group) < size:
        return []
    if kind == "query":
        return [_query(of.source, body, group, body[at + size :])]
    return [Interest(group, wanted=kind == "join")]


def query(asking: Query) -> bytes:
    """Build an IGMPv3 or MLDv2 query, which hosts of every version answer."""
    size = len(asking.querier)
    group = asking.group or bytes(size)
    tail = group + bytes([asking.robustness or 0, round(asking.interval or 0), 0, 0])
    of = _header(asking.querier, asking.group or ALL_HOSTS[size])
    if size == 4:
        return icmp.message(of, bytes([0x11, round(asking.max_wait * 10)]), tail, router_alert=True)
    wait = round(asking.max_wait * 1000).to_bytes(2)
    return icmp.message(of, bytes([130, 0]), wait + bytes(2) + tail, router_alert=True)


def report(member: bytes, interests: Sequence[Interest]) -> bytes:
    """Build an IGMPv3 or MLDv2 report."""
    size = len(member)
    records = (
        bytes([_TO_EXCLUDE if i.wanted else _TO_INCLUDE, 0, 0, 0]) + i.group for i in interests
    )
    kind, rest = (
        bytes([0x22 if size == 4 else 143, 0]),
        len(interests).to_bytes(4) + b"".join(records),
    )
    return icmp.message(_header(member, _ALL_ROUTERS[size]), kind, rest, router_alert=True)


def older_report(member: bytes, group: bytes, version: int) -> bytes:
    """Build an IGMPv1, IGMPv2 or MLDv1 report, which is of one group and is sent to that group."""
    kind, rest = (
        (0x12 if version == 1 else 0x16, group) if len(member) == 4 else (131, bytes(4) + group)
    )
    return icmp.message(_header(member, group), bytes([kind, 0]), rest, router_alert=True)


def advertisement(router: bytes, interval: float, robustness: int) -> bytes:
    """Tells a snooping switch to send us all multicast and reports (RFC 4286)."""
    kind = bytes([0x30 if len(router) == 4 else 151, round(interval)])
    rest = round(interval).to_bytes(2) + robustness.to_bytes(2)
    return icmp.message(_header(router, _ALL_SNOOPERS[len(router)]), kind, rest, router_alert=True)


def _header(source: bytes, destination: bytes) -> ip.Header:
    return ip.Header(source, destination, ip.IGMP if len(source) == 4 else ip.ICMPV6, 1)


def _records(body: bytes, size: int) -> Iterator[Interest]:
    at = 8
    for _ in range(int.from_bytes(body[6:8])):
        if at + 4 + size > len(body):
            return
        kind, extra, sources = body[at], body[at + 1], int.from_bytes(body[at + 2 : at + 4])
        group = body[at + 4 : at + 4 + size]
        if kind == _BLOCK or (kind == _TO_INCLUDE and not sources):
            yield Interest(group, wanted=False)
        elif kind in (_IS_EXCLUDE, _TO_EXCLUDE) or (sources and 0 < kind < _BLOCK):
            yield Interest(group, wanted=True)
        at += 4 + size * (1 + sources) + 4 * extra


def _query(querier: bytes, body: bytes, group: bytes, tail: bytes) -> Query:
    """Parse a query. `tail` holds the fields that IGMPv3 and MLDv2 add."""
    newest = len(tail) >= 4
    if len(group) == 4:
        wait = (_floating(body[1], 4) if newest else body[1] or 100) / 10
    else:
        code = int.from_bytes(body[4:6])
        wait = (_floating(code, 12) if newest else code) / 1000
    about = group if any(group) else None
    if not newest:
        version = 1 if len(group) == 4 and not body[1] else 2
        return Query(querier, about, wait, None, None, version=version)
    lowers = not tail[0] & _SUPPRESS and not any(tail[2:4])  # a source-specific query lowers none
    return Query(querier, about, wait, _floating(tail[1], 4) or None, tail[0] & 7 or None, lowers)


def _floating(code: int, mantissa_bits: int) -> int:
    """A code with its top bit set has an exponent of three bits, and then the mantissa."""
    if code < 1 << mantissa_bits + 3:
        return code
    mantissa, exponent = code & (1 << mantissa_bits) - 1, code >> mantissa_bits & 7
    return (mantissa | 1 << mantissa_bits) << exponent + 3
