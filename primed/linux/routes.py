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
_MAIN_TABLE, _LOCAL_TABLE = 254, 255
# Replacing a route overwrites any route with the same prefix and metric, so we use unusual metrics.
_NEXT_HOP_METRIC = 6740
_DEVICE_METRIC = 6741
_HEADER_SIZE = 12
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _METRICS, _PATHS = 1, 4, 5, 6, 7, 8, 9


@dataclass(frozen=True, slots=True)
class Route:
    prefix: Prefix
    interface: int
    source: IPAddress
    gateway: IPAddress | None = None
    mtu: int | None = None


class ForeignRoute(NamedTuple):
    """A working route that is not ours."""

    prefix: Prefix
    interface: int | None  # None if the addresses are this host's own


def replace(netlink: Netlink, route: Route) -> None:
    """Add the route, or change it in one step, so that no packet finds it missing."""
    next_hop: dict[str, Any] = {"scope": rt_scope["link"], "RTA_PRIORITY": _DEVICE_METRIC}
    if route.gateway:
        next_hop = {
            "flags": RTNH_F_ONLINK if route.prefix.version == 4 else 0,
            "RTA_GATEWAY": str(route.gateway),
            "RTA_PRIORITY": _NEXT_HOP_METRIC,
        }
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
            **_ours(route.prefix),
            **next_hop,
        )
    )


def delete(netlink: Netlink, route: Route) -> None:
    anywhere, metric = rt_scope["nowhere"], _NEXT_HOP_METRIC if route.gateway else _DEVICE_METRIC
    try:
        netlink.request(
            message(rtmsg, RTM_DELROUTE, scope=anywhere, RTA_PRIORITY=metric, **_ours(route.prefix))
        )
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
            if not route.gateway:  # a neighbour may give a next hop that the kernel refuses
                raise
    replaced = {(route.prefix, bool(route.gateway)) for route in wanted}
    for route in present - wanted:
        if (route.prefix, bool(route.gateway)) not in replaced:
            delete(netlink, route)
    return present != wanted


def installed(netlink: Netlink, family: Family) -> Iterator[Route]:
    """Yield our routes. The table may be very large, so this decodes only what it needs."""
    for raw in _dump(netlink, family):
        _, length, _, _, table, protocol = raw.body[:6]
        if protocol != PROTOCOL:
            continue
        found = raw.attributes(_HEADER_SIZE)
        prefix = ip_network((found.get(_DESTINATION, bytes(family.size)), length))
        metric = _number(found.get(_METRIC, b""))
        if table == _table(prefix) and metric in (_NEXT_HOP_METRIC, _DEVICE_METRIC):
            yield Route(
                prefix,
                _number(found.get(_INTERFACE, b"")),
                ip_address(found.get(_SOURCE, bytes(family.size))),
                ip_address(found[_GATEWAY]) if _GATEWAY in found else None,
                _number(found.get(_METRICS, b"")[4:8]) or None,
            )


def foreign(netlink: Netlink, family: Family) -> Iterator[ForeignRoute]:
    """Yield others' routes from every table, since a VPN keeps its default route in its own."""
    for raw in _dump(netlink, family):
        _, length, _, _, _, protocol, _, kind = raw.body[:8]
        working = not _number(raw.body[8:12]) & RTNH_F_LINKDOWN
        if protocol != PROTOCOL and working and kind in (rt_type["unicast"], rt_type["local"]):
            found = raw.attributes(_HEADER_SIZE)
            prefix = ip_network((found.get(_DESTINATION, bytes(family.size)), length))
            if kind == rt_type["local"]:
                yield ForeignRoute(prefix, None)
            elif paths := found.get(_PATHS):
                yield from (ForeignRoute(prefix, index) for index in _interfaces_of(paths))
            else:
                yield ForeignRoute(prefix, _number(found.get(_INTERFACE, b"")))


def _dump(netlink: Netlink, family: Family) -> Iterator[Raw]:
    request = message(rtmsg, RTM_GETROUTE, NLM_F_DUMP, family=family.socket)
    return (raw for raw in netlink.exchange([request]) if raw.body[0] == family.socket)


def _interfaces_of(paths: bytes) -> Iterator[int]:
    while length := _number(paths[:2]):
        if not paths[2] & RTNH_F_LINKDOWN:
            yield _number(paths[4:8])
        paths = paths[length:]


def _number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _table(prefix: Prefix) -> int:
    """Choose a route's table. IPv6 groups go in the local table, to beat its ff00::/8 routes."""
    return _LOCAL_TABLE if prefix.version == 6 and prefix.is_multicast else _MAIN_TABLE


def _ours(prefix: Prefix) -> dict[str, Any]:
    return {
        "family": FAMILIES[prefix.version].socket,
        "table": _table(prefix),
        "proto": PROTOCOL,
        "dst_len": prefix.prefixlen,
        "RTA_DST": str(prefix.network_address),
    }
