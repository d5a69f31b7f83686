"""Adding, counting and removing our tc filters. `filter_rules` says what they do."""

import errno
import socket
import struct
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, nla, nlmsg
from pyroute2.netlink.rtnl import (
    RTM_DELQDISC,
    RTM_DELTFILTER,
    RTM_GETQDISC,
    RTM_GETTFILTER,
    RTM_NEWQDISC,
    RTM_NEWTFILTER,
)
from pyroute2.netlink.rtnl.tcmsg import tcmsg
from pyroute2.netlink.rtnl.tcmsg.common_act import get_tca_action, tca_act_prio

from primed.linux.errors import HostError
from primed.linux.families import FAMILIES, IPV4, IPV6, Family
from primed.linux.netlink import Netlink, Raw, message, nested

MODULES = "sch_ingress cls_u32 act_mirred"

_CLSACT, INGRESS, EGRESS = 0xFFFF_FFF1, 0xFFFF_FFF2, 0xFFFF_FFF3
_QDISC_HANDLE = 0xFFFF_0000
_PRIORITIES = {IPV4: 6740, IPV6: 6741}  # they mark the filters as ours
_PROGRAM_PRIORITIES = {IPV4: 0xFFF4, IPV6: 0xFFF6}  # after any filter of the host's own
_DIRECT_ACTION = 1  # a program's flag: what it returns is the verdict
_HEAD = struct.Struct("=8xI4xI")  # the handle and info fields of a tcmsg
_TERMINAL = 1  # a selector's flag: a match ends the search


class Key(NamedTuple):
    """Compares one word of the packet."""

    offset: int  # from the start of the IP header
    value: int
    mask: int


class Rule(NamedTuple):
    keys: tuple[Key, ...]
    actions: tuple[tuple[str, str, int], ...] = ()  # mirred's verb, direction and interface


class _Filter(nlmsg):
    """pyroute2's own selector cannot look back into the link header, so we pack that ourselves."""

    fields = tcmsg.fields
    nla_map = (("TCA_UNSPEC", "none"), ("TCA_KIND", "asciiz"), ("TCA_OPTIONS", "Options"))

    class Options(nla):
        nla_map = ((5, "TCA_U32_SEL", "cdata"), (7, "TCA_U32_ACT", "tca_act_prio"))
        tca_act_prio = tca_act_prio


class _Program(nlmsg):
    fields, nla_map = _Filter.fields, _Filter.nla_map

    class Options(nla):
        nla_map = ((6, "TCA_BPF_FD", "uint32"), (8, "TCA_BPF_FLAGS", "uint32"))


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


def replace(netlink: Netlink, family: Family, interface: int, side: int, rules: list[Rule]) -> None:
    _remove_ours(netlink, family, interface, side)
    for rule in rules:
        _add(netlink, family, interface, side, rule)


def add_program(netlink: Netlink, family: Family, interface: int, program: int) -> bool:
    """Have a BPF program see what the interface receives. Return False if one of ours does."""
    info = _info(family, _PROGRAM_PRIORITIES)
    if any(_HEAD.unpack_from(raw.body)[1] == info for raw in _dump(netlink, interface, INGRESS)):
        return False
    place = {"index": interface, "parent": INGRESS, "info": info, "TCA_KIND": "bpf"}
    options = nested(TCA_BPF_FD=program, TCA_BPF_FLAGS=_DIRECT_ACTION)
    flags = NLM_F_CREATE | NLM_F_EXCL
    netlink.request(message(_Program, RTM_NEWTFILTER, flags, **place, TCA_OPTIONS=options))
    return True


def remove_program(netlink: Netlink, family: Family, interface: int) -> None:
    place = {"index": interface, "parent": INGRESS, "info": _info(family, _PROGRAM_PRIORITIES)}
    _delete_if_there(netlink, message(tcmsg, RTM_DELTFILTER, TCA_KIND="bpf", **place))


def count(netlink: Netlink, interface: int, side: int = EGRESS, *families: Family) -> int:
    """Count our filters. A dump also lists u32's hash tables, whose handles end in zeros."""
    ours = [_info(family) for family in families or FAMILIES.values()]
    heads = (_HEAD.unpack_from(raw.body) for raw in _dump(netlink, interface, side))
    return sum(info in ours and handle & 0xFFF != 0 for handle, info in heads)


def remove(netlink: Netlink, family: Family, interface: int, *, and_qdisc: bool) -> None:
    """Remove our filters, and the qdisc too unless someone else has come to use it."""
    _remove_ours(netlink, family, interface, EGRESS)
    remove_program(netlink, family, interface)
    if and_qdisc and not any(_dump(netlink, interface, side) for side in (INGRESS, EGRESS)):
        _delete_if_there(netlink, _qdisc(RTM_DELQDISC, 0, interface))


def _info(family: Family, priorities: dict[Family, int] = _PRIORITIES) -> int:
    return priorities[family] << 16 | socket.htons(family.ethertype)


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
    selector = struct.pack("=BxBx12x", _TERMINAL, len(rule.keys))
    for key in rule.keys:
        selector += struct.pack("!II", key.mask, key.value) + struct.pack("=i4x", key.offset)
    acting = {"TCA_U32_ACT": get_tca_action({"action": actions})} if actions else {}
    netlink.request(
        message(
            _Filter,
            RTM_NEWTFILTER,
            NLM_F_CREATE | NLM_F_EXCL,
            index=interface,
            parent=side,
            info=_info(family),
            TCA_KIND="u32",
            TCA_OPTIONS=nested(TCA_U32_SEL=selector, **acting),
        )
    )
