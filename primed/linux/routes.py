"""The kernel's routes. Ours carry our protocol number, and we touch no others."""

import errno
import sys
from collections.abc import Iterator, Set
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELROUTE, RTM_GETROUTE, RTM_NEWROUTE, rt_scope, rt_type
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_LINKDOWN, RTNH_F_ONLINK, rtmsg

from primed.linux.families import FAMILIES, Family, IPAddress, Prefix
from primed.linux.netlink import Netlink, Raw, message, nested

PROTOCOL = 67
MAIN_TABLE, LOCAL_TABLE, REACH_TABLE, BROADCAST_TABLE = 254, 255, 6740, 6741
# Replacing a route overwrites any route with the same prefix and metric, so we use unusual metrics.
HOST_METRIC, STATIC_METRIC = 6740, 6741
_METRICS_IN_USE = range(HOST_METRIC, STATIC_METRIC + 16)  # each radio's static routes have one
_HEADER_SIZE = 12
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _METRICS, _PATHS = 1, 4, 5, 6, 7, 8, 9
_TABLE = 15
_WHOLE_ENTRY = 0x3000  # RTM_F_LOOKUP_TABLE and RTM_F_FIB_MATCH


@dataclass(frozen=True, slots=True)
class Route:
    prefix: Prefix
    interface: int
    source: IPAddress
    gateway: IPAddress | None = None
    mtu: int | None = None
    table: int = MAIN_TABLE
    metric: int = HOST_METRIC

    @property
    def key(self) -> tuple[Prefix, int, int]:
        """A route replaces the one that has the same."""
        return self.prefix, self.table, self.metric


class ForeignRoute(NamedTuple):
    """A route that is not ours."""

    prefix: Prefix
    interface: int | None  # None if the addresses are this host's own, or the route refuses them
    table: int
    metric: int
    has_gateway: bool


def replace(netlink: Netlink, route: Route) -> None:
    """Add the route, or change it in one step, so that no packet finds it missing."""
    next_hop: dict[str, Any] = {"scope": rt_scope["link"]}
    if route.gateway:
        onlink = RTNH_F_ONLINK if route.prefix.version == 4 else 0
        next_hop = {"flags": onlink, "RTA_GATEWAY": str(route.gateway)}
    if route.mtu:
        next_hop["RTA_METRICS"] = nested(RTAX_MTU=route.mtu)
    netlink.request(
        message(
            rtmsg,
            RTM_NEWROUTE,
            NLM_F_CREATE | NLM_F_REPLACE,
            type=rt_type["unicast"],
            RTA_OIF=route.interface,
            RTA_PREFSRC=str(route.source),
            **_ours(route),
            **next_hop,
        )
    )


def delete(netlink: Netlink, route: Route) -> None:
    try:
        netlink.request(message(rtmsg, RTM_DELROUTE, scope=rt_scope["nowhere"], **_ours(route)))
    except OSError as error:
        if error.errno != errno.ESRCH:
            raise


def reconcile(netlink: Netlink, family: Family, wanted: Set[Route]) -> bool:
    """Make `wanted` our only routes, and return whether anything had to change."""
    present = set(installed(netlink, family))
    for route in wanted - present:
        try:
            replace(netlink, route)
        except OSError:
            if route.metric != HOST_METRIC:  # a neighbour may give a next hop that is refused
                raise
    replaced = {route.key for route in wanted}
    for route in present - wanted:
        if route.key not in replaced:
            delete(netlink, route)
    return present != wanted


def installed(netlink: Netlink, family: Family) -> Iterator[Route]:
    """Yield our routes. The table may be very large, so this decodes only what it needs."""
    for raw in filter(_is_ours, _dump(netlink, family)):
        found = raw.attributes(_HEADER_SIZE)
        yield Route(
            _prefix(family, raw, found),
            _number(found.get(_INTERFACE, b"")),
            ip_address(found.get(_SOURCE, bytes(family.size))),
            ip_address(found[_GATEWAY]) if _GATEWAY in found else None,
            _number(found.get(_METRICS, b"")[4:8]) or None,
            _number(found[_TABLE]),
            _number(found[_METRIC]),
        )


def foreign(netlink: Netlink, family: Family, *, refusing: bool = False) -> Iterator[ForeignRoute]:
    """Yield others' routes from every table, since a VPN keeps its default route in its own.

    These are the routes that work, or with `refusing`, those that turn packets away.
    """
    names = ("blackhole", "unreachable", "prohibit") if refusing else ("unicast", "local")
    kinds = [rt_type[name] for name in names]
    for raw in _dump(netlink, family):
        working = not _number(raw.body[8:12]) & RTNH_F_LINKDOWN
        if working and raw.body[7] in kinds and not _is_ours(raw):
            yield from _foreign(family, raw)


def overriding(
    netlink: Netlink, destination: IPAddress, source: IPAddress | None, arrived_on: int | None
) -> ForeignRoute | None:
    """Ask the kernel which route a packet would take, and return it unless it is ours.

    If the kernel would refuse the packet, that is an `OSError`.
    """
    family = FAMILIES[destination.version]
    packet: dict[str, Any] = {"dst_len": destination.max_prefixlen, "RTA_DST": str(destination)}
    if source:
        packet |= {"src_len": source.max_prefixlen, "RTA_SRC": str(source)}
    if arrived_on:
        packet["RTA_IIF"] = arrived_on
    request = message(rtmsg, RTM_GETROUTE, family=family.socket, flags=_WHOLE_ENTRY, **packet)
    (raw,) = netlink.exchange([request])
    return None if _is_ours(raw) else next(_foreign(family, raw), None)


def _dump(netlink: Netlink, family: Family) -> Iterator[Raw]:
    request = message(rtmsg, RTM_GETROUTE, NLM_F_DUMP, family=family.socket)
    return (raw for raw in netlink.exchange([request]) if raw.body[0] == family.socket)


def _is_ours(raw: Raw) -> bool:
    return raw.body[5] == PROTOCOL and (
        _number(raw.attributes(_HEADER_SIZE).get(_METRIC, b"")) in _METRICS_IN_USE
    )


def _foreign(family: Family, raw: Raw) -> Iterator[ForeignRoute]:
    """Yield a route once for each of its paths."""
    found = raw.attributes(_HEADER_SIZE)
    interfaces: list[int | None] = [_number(found.get(_INTERFACE, b""))]
    if raw.body[7] != rt_type["unicast"]:
        interfaces = [None]
    elif _PATHS in found:
        interfaces = [*_interfaces_of(found[_PATHS])]
    place = _number(found[_TABLE]), _number(found.get(_METRIC, b""))
    for interface in interfaces:
        yield ForeignRoute(_prefix(family, raw, found), interface, *place, _GATEWAY in found)


def _prefix(family: Family, raw: Raw, found: dict[int, bytes]) -> Prefix:
    return ip_network((found.get(_DESTINATION, bytes(family.size)), raw.body[1]), strict=False)


def _interfaces_of(paths: bytes) -> Iterator[int]:
    while length := _number(paths[:2]):
        if not paths[2] & RTNH_F_LINKDOWN:
            yield _number(paths[4:8])
        paths = paths[length:]


def _number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _ours(route: Route) -> dict[str, Any]:
    return {
        "family": FAMILIES[route.prefix.version].socket,
        "proto": PROTOCOL,
        "dst_len": route.prefix.prefixlen,
        "RTA_DST": str(route.prefix.network_address),
        "RTA_TABLE": route.table,
        "RTA_PRIORITY": route.metric,
    }
