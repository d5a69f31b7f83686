"""Our routes in the kernel's main table. They carry our protocol number, and we touch no others."""

import errno
import socket
import sys
from collections.abc import Iterator, Set
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELROUTE, RTM_GETROUTE, RTM_NEWROUTE, rt_scope, rt_type
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_ONLINK, rtmsg

from primed.linux.netlink import Netlink, message, nested

PROTOCOL = 67
_MAIN_TABLE = 254
# Replacing a route takes whichever one has the same metric, so ours are unusual.
_NEXT_HOP_METRIC = 6740
_DEVICE_METRIC = 6741
_HEADER_SIZE = 12
_DESTINATION, _INTERFACE, _GATEWAY, _METRIC, _SOURCE, _METRICS = 1, 4, 5, 6, 7, 8  # attributes


@dataclass(frozen=True, slots=True)
class Route:
    prefix: IPv4Network
    interface: int
    source: IPv4Address
    gateway: IPv4Address | None = None
    mtu: int | None = None


def replace(netlink: Netlink, route: Route) -> None:
    """Add the route, or change it in one step, so that no packet finds it missing."""
    way: dict[str, Any] = {"scope": rt_scope["link"], "RTA_PRIORITY": _DEVICE_METRIC}
    if route.gateway:
        way = {
            "flags": RTNH_F_ONLINK,
            "RTA_GATEWAY": str(route.gateway),
            "RTA_PRIORITY": _NEXT_HOP_METRIC,
        }
    if route.mtu:
        way["RTA_METRICS"] = nested(RTAX_MTU=route.mtu)
    netlink.request(
        message(
            rtmsg,
            RTM_NEWROUTE,
            NLM_F_CREATE | NLM_F_REPLACE,
            type=rt_type["unicast"],
            RTA_OIF=route.interface,
            RTA_PREFSRC=str(route.source),
            **_ours(route.prefix),
            **way,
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


def reconcile(netlink: Netlink, wanted: Set[Route]) -> bool:
    """Make our routes these and no others. Return False if they were already."""
    present = set(installed(netlink))
    for route in wanted - present:
        try:
            replace(netlink, route)
        except OSError:
            if not route.gateway:  # a next hop that the kernel refuses is a neighbour's doing
                raise
    replaced = {(route.prefix, bool(route.gateway)) for route in wanted}
    for route in present - wanted:
        if (route.prefix, bool(route.gateway)) not in replaced:
            delete(netlink, route)
    return present != wanted


def installed(netlink: Netlink) -> Iterator[Route]:
    """There may be thousands, and ours among many more, so this decodes only what it needs."""
    for raw in netlink.exchange([message(rtmsg, RTM_GETROUTE, NLM_F_DUMP, family=socket.AF_INET)]):
        _, length, _, _, table, protocol = raw.body[:6]
        if (table, protocol) != (_MAIN_TABLE, PROTOCOL):
            continue
        found = raw.attributes(_HEADER_SIZE)
        if _number(found.get(_METRIC, b"")) in (_NEXT_HOP_METRIC, _DEVICE_METRIC):
            yield Route(
                IPv4Network((found.get(_DESTINATION, 0), length)),
                _number(found.get(_INTERFACE, b"")),
                IPv4Address(found.get(_SOURCE, 0)),
                IPv4Address(found[_GATEWAY]) if _GATEWAY in found else None,
                _number(found.get(_METRICS, b"")[4:8]) or None,
            )


def _number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _ours(prefix: IPv4Network) -> dict[str, Any]:
    return {
        "family": socket.AF_INET,
        "table": _MAIN_TABLE,
        "proto": PROTOCOL,
        "dst_len": prefix.prefixlen,
        "RTA_DST": str(prefix.network_address),
    }
