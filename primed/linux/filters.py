"""The tc filters that put the daemon between local programs and the radio, for multicast.

A packet that a program sends to a carried group is redirected from the radio's egress to the TUN. A
packet that we write to the TUN is redirected to the radios' ingress. So to a socket, all multicast
seems to use a radio, whether the socket names that interface, binds its address, or names nothing.
"""

import errno
import socket
import struct
from collections.abc import Sequence
from ipaddress import IPv4Network
from typing import Any, NamedTuple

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
from primed.linux.families import FAMILIES, IPV4, IPV6, Family, Prefix, collapsed, is_within
from primed.linux.netlink import Netlink, Raw, message

MODULES = "sch_ingress cls_u32 act_mirred"

_CLSACT, INGRESS, EGRESS = 0xFFFF_FFF1, 0xFFFF_FFF2, 0xFFFF_FFF3
_QDISC_HANDLE = 0xFFFF_0000
_PRIORITIES = {IPV4: 6740, IPV6: 6741}  # they mark the filters as ours
_HEAD = struct.Struct("=8xI4xI")  # the handle and info fields of a tcmsg
_LINK_LOCAL = IPv4Network("224.0.0.0/24")

# u32 keys: value/mask+offset into the IP header.
_ANY = ("0x0/0x0+0",)
_MULTICAST = {IPV4: ("0xe0000000/0xf0000000+16",), IPV6: ("0xff000000/0xff000000+24",)}
_REPORTS = {
    IPV4: ("0x00020000/0x00ff0000+8",),
    IPV6: ("0x0/0x0000ff00+4", "0x3a000000/0xff000000+40"),  # ICMPv6 after hop-by-hop options
}


class Rule(NamedTuple):
    keys: tuple[str, ...]
    actions: tuple[tuple[str, str, int], ...] = ()  # mirred's verb, direction and interface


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


def radio_egress_rules(family: Family, tun: int, groups: Sequence[Prefix]) -> list[Rule]:
    # The daemon gets a copy of each IGMP and MLD message, which prompts it to read the memberships.
    rules = [Rule(_REPORTS[family], (("mirror", "egress", tun),))]
    take = (("redirect", "egress", tun),)
    if family is IPV6:
        return rules + [Rule(_keys(family, prefix), take) for prefix in groups]
    # Every packet is tried against every filter, and "all but the link-local groups" takes twenty
    # prefixes. So one rule lets the link-local groups pass, and one prefix then covers the rest.
    rules += [Rule(_keys(family, p), take) for p in groups if is_within(p, [_LINK_LOCAL])]
    rules.append(Rule(_keys(family, _LINK_LOCAL)))
    wider = (prefix for prefix in collapsed([*groups, _LINK_LOCAL]) if prefix != _LINK_LOCAL)
    return rules + [Rule(_keys(family, prefix), take) for prefix in wider]


def tun_ingress_rules(family: Family, radios: Sequence[int]) -> list[Rule]:
    """Copy multicast to every radio. The kernel drops it on those where nobody has joined."""
    move = ("redirect", "ingress", radios[0])
    copies = [("mirror", "ingress", radio) for radio in radios[1:]]
    rest = Rule(_ANY, (move,))
    return [Rule(_MULTICAST[family], (*copies, move)), rest] if copies else [rest]


def replace(netlink: Netlink, family: Family, interface: int, side: int, rules: list[Rule]) -> None:
    _remove_ours(netlink, family, interface, side)
    for rule in rules:
        _add(netlink, family, interface, side, rule)


def count(netlink: Netlink, interface: int, side: int = EGRESS, *families: Family) -> int:
    """Count our filters. A dump also lists u32's hash tables, whose handles end in zeros."""
    ours = [_info(family) for family in families or FAMILIES.values()]
    heads = (_HEAD.unpack_from(raw.body) for raw in _dump(netlink, interface, side))
    return sum(info in ours and handle & 0xFFF != 0 for handle, info in heads)


def remove(netlink: Netlink, family: Family, interface: int, *, and_qdisc: bool) -> None:
    """Remove our filters, and the qdisc too unless someone else has come to use it."""
    _remove_ours(netlink, family, interface, EGRESS)
    if and_qdisc and not any(_dump(netlink, interface, side) for side in (INGRESS, EGRESS)):
        _delete_if_there(netlink, _qdisc(RTM_DELQDISC, 0, interface))


def _info(family: Family) -> int:
    return _PRIORITIES[family] << 16 | socket.htons(family.ethertype)


def _keys(family: Family, prefix: Prefix) -> tuple[str, ...]:
    value, mask = prefix.network_address.packed, prefix.netmask.packed
    start, words = family.source_at + family.size, range(0, family.size, 4)
    return tuple(
        f"0x{value[at : at + 4].hex()}/0x{mask[at : at + 4].hex()}+{start + at}"
        for at in words
        if mask[at]
    )


def _remove_ours(netlink: Netlink, family: Family, interface: int, side: int) -> None:
    place = {"index": interface, "parent": side, "info": _info(family)}
    _delete_if_there(netlink, message(tcmsg, RTM_DELTFILTER, TCA_KIND="u32", **place))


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


def _add(netlink: Netlink, family: Family, interface: int, side: int, rule: Rule) -> None:
    actions = [
        {"kind": "mirred", "action": verb, "direction": direction, "ifindex": to}
        for verb, direction, to in rule.actions
    ]
    netlink.request(
        message(
            tcmsg,
            RTM_NEWTFILTER,
            NLM_F_CREATE | NLM_F_EXCL,
            index=interface,
            parent=side,
            info=_info(family),
            TCA_KIND="u32",
            TCA_OPTIONS=cls_u32.get_parameters({"keys": rule.keys, "target": 0, "action": actions}),
        )
    )
