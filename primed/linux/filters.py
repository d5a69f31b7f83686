"""The tc filters that put the daemon between local programs and the radio, for multicast.

What programs send to a carried group is taken off the radio's egress and given to the TUN. What we
write to the TUN is moved to the radio's ingress. So a socket sees only the radio, whether it names
that interface, binds its address, or names nothing.
"""

import errno
import socket
import struct
from collections.abc import Sequence
from ipaddress import IPv4Network, collapse_addresses
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL
from pyroute2.netlink.rtnl import (
    RTM_DELQDISC,
    RTM_DELTFILTER,
    RTM_GETQDISC,
    RTM_GETTFILTER,
    RTM_NEWQDISC,
    RTM_NEWTFILTER,
)
from pyroute2.netlink.rtnl.tcmsg import cls_u32, tcmsg

from primed.linux.errors import HostError
from primed.linux.groups import LINK_LOCAL
from primed.linux.interfaces import Radio
from primed.linux.netlink import Netlink, Raw, message

MODULES = "sch_ingress cls_u32 act_mirred"

_CLSACT, _INGRESS, _EGRESS = 0xFFFF_FFF1, 0xFFFF_FFF2, 0xFFFF_FFF3
_QDISC_HANDLE = 0xFFFF_0000
_PRIORITY = 6740  # marks the filters as ours
_INFO = _PRIORITY << 16 | socket.htons(0x0800)
_HEAD = struct.Struct("=8xI4xI")  # of a tcmsg, the handle and the info

# u32 keys: value/mask+offset into the IP header.
_ANY = "0x0/0x0+0"
_IGMP = "0x02000000/0xff000000+9"


def has_qdisc(netlink: Netlink, interface: int, name: str) -> bool:
    for qdisc in netlink.request(message(tcmsg, RTM_GETQDISC, NLM_F_DUMP)):
        if qdisc["index"] == interface and qdisc["parent"] == _CLSACT:
            if qdisc.get_attr("TCA_KIND") != "clsact":
                raise HostError(
                    f"{name} has an ingress qdisc, which leaves no place for our egress"
                    " filter; replace it with clsact, which takes the same filters"
                )
            return True
    return False


def add_qdisc(netlink: Netlink, interface: int) -> None:
    netlink.request(_qdisc(RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, interface))


def divert(netlink: Netlink, radio: Radio, tun: int, groups: Sequence[IPv4Network]) -> None:
    """This replaces any filters of ours."""
    _remove_ours(netlink, tun, _INGRESS)
    _add(netlink, tun, _INGRESS, _ANY, _mirred("redirect", "ingress", radio.index))
    _remove_ours(netlink, radio.index, _EGRESS)
    for key, action in _egress_rules(tun, groups):
        _add(netlink, radio.index, _EGRESS, key, action)


def are_in_place(netlink: Netlink, radio: Radio, tun: int, groups: Sequence[IPv4Network]) -> bool:
    counts = _count_ours(netlink, tun, _INGRESS), count(netlink, radio.index)
    return counts == (1, len(_egress_rules(tun, groups)))


def count(netlink: Netlink, radio: int) -> int:
    return _count_ours(netlink, radio, _EGRESS)


def remove(netlink: Netlink, interface: int, *, and_qdisc: bool) -> None:
    """Remove our filters, and the qdisc too unless someone else has come to use it."""
    _remove_ours(netlink, interface, _EGRESS)
    if and_qdisc and not any(_dump(netlink, interface, side) for side in (_INGRESS, _EGRESS)):
        _delete_if_there(netlink, _qdisc(RTM_DELQDISC, 0, interface))


def _egress_rules(tun: int, groups: Sequence[IPv4Network]) -> list[tuple[str, dict[str, Any]]]:
    # Every packet is tried against every filter. "All but the link-local groups" is twenty
    # prefixes, so we let those groups pass first, and then need only one.
    take = _mirred("redirect", "egress", tun)
    rules = [(prefix, take) for prefix in groups if prefix.subnet_of(LINK_LOCAL)]
    rules.append((LINK_LOCAL, {}))
    rules += [(p, take) for p in collapse_addresses([*groups, LINK_LOCAL]) if p != LINK_LOCAL]
    # We get a copy of IGMP, as a prompt to look at the memberships.
    return [(_IGMP, _mirred("mirror", "egress", tun))] + [
        (f"{int(prefix.network_address):#010x}/{int(prefix.netmask):#010x}+16", action)
        for prefix, action in rules
    ]


def _count_ours(netlink: Netlink, interface: int, side: int) -> int:
    """A dump also lists u32's own tables, whose handles end in zeros."""
    heads = (_HEAD.unpack_from(raw.body) for raw in _dump(netlink, interface, side))
    return sum(info == _INFO and handle & 0xFFF != 0 for handle, info in heads)


def _remove_ours(netlink: Netlink, interface: int, side: int) -> None:
    ours = message(tcmsg, RTM_DELTFILTER, index=interface, parent=side, info=_INFO, TCA_KIND="u32")
    _delete_if_there(netlink, ours)


def _delete_if_there(netlink: Netlink, request: Any) -> None:
    try:
        netlink.request(request)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EINVAL, errno.ENODEV):
            raise


def _dump(netlink: Netlink, interface: int, side: int) -> list[Raw]:
    request = message(tcmsg, RTM_GETTFILTER, NLM_F_DUMP, index=interface, parent=side)
    return netlink.exchange([request])


def _qdisc(kind: int, flags: int, interface: int) -> Any:
    return message(
        tcmsg, kind, flags, index=interface, handle=_QDISC_HANDLE, parent=_CLSACT, TCA_KIND="clsact"
    )


def _mirred(verb: str, direction: str, to: int) -> dict[str, Any]:
    return {"kind": "mirred", "action": verb, "direction": direction, "ifindex": to}


def _add(netlink: Netlink, interface: int, side: int, key: str, action: dict[str, Any]) -> None:
    netlink.request(
        message(
            tcmsg,
            RTM_NEWTFILTER,
            NLM_F_CREATE | NLM_F_EXCL,
            index=interface,
            parent=side,
            info=_INFO,
            TCA_KIND="u32",
            TCA_OPTIONS=cls_u32.get_parameters({"keys": [key], "target": 0, "action": action}),
        )
    )
