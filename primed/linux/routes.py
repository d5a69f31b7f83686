"""Our routes in the kernel's main table. They carry our protocol number, and we touch no others."""

import errno
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELROUTE, RTM_GETROUTE, RTM_NEWROUTE, rt_scope, rt_type
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_ONLINK, rtmsg

from primed.linux.netlink import Netlink, message

PROTOCOL = 67
_MAIN_TABLE = 254
# Replacing a route takes whichever one has the same metric, so ours are unusual.
_NEXT_HOP_METRIC = 6740
_DEVICE_METRIC = 6741


@dataclass(frozen=True, slots=True)
class Route:
    prefix: IPv4Network
    interface: int
    source: IPv4Address
    gateway: IPv4Address | None = None


def replace(netlink: Netlink, route: Route) -> None:
    """Add the route, or change it in one step, so that no packet finds it missing."""
    way: dict[str, Any] = {"scope": rt_scope["link"], "RTA_PRIORITY": _DEVICE_METRIC}
    if route.gateway:
        way = {
            "flags": RTNH_F_ONLINK,
            "RTA_GATEWAY": str(route.gateway),
            "RTA_PRIORITY": _NEXT_HOP_METRIC,
        }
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
    _delete(netlink, route.prefix, _NEXT_HOP_METRIC if route.gateway else _DEVICE_METRIC)


def delete_all(netlink: Netlink) -> None:
    for entry in netlink.request(message(rtmsg, RTM_GETROUTE, NLM_F_DUMP, family=socket.AF_INET)):
        metric = entry.get_attr("RTA_PRIORITY")
        if entry["proto"] == PROTOCOL and metric in (_NEXT_HOP_METRIC, _DEVICE_METRIC):
            prefix = IPv4Network((entry.get_attr("RTA_DST") or 0, entry["dst_len"]))
            _delete(netlink, prefix, metric)


def _delete(netlink: Netlink, prefix: IPv4Network, metric: int) -> None:
    anywhere = rt_scope["nowhere"]
    try:
        netlink.request(
            message(rtmsg, RTM_DELROUTE, scope=anywhere, RTA_PRIORITY=metric, **_ours(prefix))
        )
    except OSError as error:
        if error.errno != errno.ESRCH:
            raise


def _ours(prefix: IPv4Network) -> dict[str, Any]:
    return {
        "family": socket.AF_INET,
        "table": _MAIN_TABLE,
        "proto": PROTOCOL,
        "dst_len": prefix.prefixlen,
        "RTA_DST": str(prefix.network_address),
    }
