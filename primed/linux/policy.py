"""The kernel's policy rules, which choose a routing table. Ours carry our protocol number."""

import errno
from collections.abc import Sequence
from ipaddress import ip_network
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_DELRULE, RTM_GETRULE, RTM_NEWRULE
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_TO_TBL, fibmsg

from primed.linux.families import Family, Prefix
from primed.linux.netlink import Netlink, message
from primed.linux.routes import PROTOCOL
from primed.packets import ip

BEFORE_MAIN = 32765
# It changes nothing. But without it the rule reads as wg-quick's own, which wg-quick would delete.
_EVERY_USER = f"0:{2**32 - 2}"


class PolicyRule(NamedTuple):
    priority: int
    table: int | None  # None if it does something else, such as refuse the packet
    udp_port: int | None = None
    skips_default: bool = False  # it takes any route of the table but a default one
    destination: Prefix | None = None


def foreign(netlink: Netlink, family: Family) -> list[PolicyRule]:
    return [rule for rule, ours in _dump(netlink, family) if not ours]


def reconcile(netlink: Netlink, family: Family, wanted: Sequence[PolicyRule]) -> bool:
    """Make `wanted` our only rules, and the last of their priority. Return whether they changed."""
    present = _dump(netlink, family)
    ours = [rule for rule, is_ours in present if is_ours]
    in_order = [is_ours for rule, is_ours in present if rule.priority == BEFORE_MAIN]
    if ours == list(wanted) and in_order == sorted(in_order):
        return False
    for rule in wanted:  # first, so that no packet finds them missing
        netlink.request(_message(RTM_NEWRULE, NLM_F_CREATE, family, rule))
    for rule in ours:  # the kernel deletes the earliest that matches
        netlink.request(_message(RTM_DELRULE, 0, family, rule))
    return True


def _message(kind: int, flags: int, family: Family, rule: PolicyRule) -> Any:
    more: dict[str, Any] = {}
    if port := rule.udp_port:
        more |= {"FRA_IP_PROTO": ip.UDP, "FRA_DPORT_RANGE": f"{port}:{port}"}
    if rule.skips_default:
        more |= {"FRA_SUPPRESS_PREFIXLEN": 0, "FRA_UID_RANGE": _EVERY_USER}
    return message(
        fibmsg,
        kind,
        flags,
        family=family.socket,
        action=FR_ACT_TO_TBL,
        FRA_PRIORITY=rule.priority,
        FRA_TABLE=rule.table,
        FRA_PROTOCOL=PROTOCOL,
        **more,
    )


def _dump(netlink: Netlink, family: Family) -> list[tuple[PolicyRule, bool]]:
    """Return each rule in order, and whether it is ours."""
    try:
        found = netlink.request(message(fibmsg, RTM_GETRULE, NLM_F_DUMP, family=family.socket))
    except OSError as error:
        if error.errno not in (errno.EAFNOSUPPORT, errno.EOPNOTSUPP):
            raise
        return []  # a kernel with only one table
    return [
        (_rule(each), each.get_attr("FRA_PROTOCOL") == PROTOCOL)
        for each in found
        if each["family"] == family.socket
    ]


def _rule(found: Any) -> PolicyRule:
    ports, to = found.get_attr("FRA_DPORT_RANGE"), found.get_attr("FRA_DST")
    return PolicyRule(
        found.get_attr("FRA_PRIORITY") or 0,
        found.get_attr("FRA_TABLE") if found["action"] == FR_ACT_TO_TBL else None,
        int(ports.partition(":")[0]) if ports else None,
        found.get_attr("FRA_SUPPRESS_PREFIXLEN") == 0,
        ip_network((to, found["dst_len"]), strict=False) if to else None,
    )
