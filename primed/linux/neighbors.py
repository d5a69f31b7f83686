"""Neighbour entries that we learn from control frames, so that no route waits for ARP or NDP.

An ARP request or a neighbour solicitation is a broadcast that may be lost, and the kernel retries
it only after a second. Our entries are ordinary dynamic ones, renewed while the neighbour is heard,
so they expire by themselves and need no cleaning up. Only the dummy next hop has a permanent entry.
"""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE
from pyroute2.netlink.rtnl import RTM_DELNEIGH, RTM_GETNEIGH, RTM_NEWNEIGH
from pyroute2.netlink.rtnl.ndmsg import (
    NUD_DELAY,
    NUD_NOARP,
    NUD_PERMANENT,
    NUD_REACHABLE,
    NUD_STALE,
    ndmsg,
)

from primed.linux.families import IPV4, IPV6, Family
from primed.linux.netlink import Netlink, message

RENEWAL = 10.0  # seconds; the kernel trusts an entry for at least 15
DUMMY_LINK_ADDRESS = "06:70:72:69:6d:65"


def learn(
    netlink: Netlink, interface: int, address: bytes, link_address: str, *, renew: bool = True
) -> None:
    entry = _entry(interface, address)
    with suppress(FileNotFoundError):
        (present,) = netlink.request(message(ndmsg, RTM_GETNEIGH, **entry))
        if present["state"] & (NUD_PERMANENT | NUD_NOARP):
            return  # the administrator set this entry
        if not renew and present.get_attr("NDA_LLADDR"):
            return
    flags = NLM_F_CREATE | NLM_F_REPLACE
    netlink.request(
        message(ndmsg, RTM_NEWNEIGH, flags, state=NUD_REACHABLE, NDA_LLADDR=link_address, **entry)
    )


def link_address_of(netlink: Netlink, interface: int, address: bytes) -> str | None:
    with suppress(FileNotFoundError):
        (present,) = netlink.request(message(ndmsg, RTM_GETNEIGH, **_entry(interface, address)))
        found: str | None = present.get_attr("NDA_LLADDR")
        return found
    return None


def reconcile_dummies(netlink: Netlink, family: Family, interfaces: Collection[int]) -> bool:
    """Give the dummy next hop an entry on these interfaces alone. Return whether any changed."""
    dummy = family.dummy_next_hop
    present = {
        entry["ifindex"]
        for entry in netlink.request(message(ndmsg, RTM_GETNEIGH, NLM_F_DUMP, family=family.socket))
        if entry["state"] & NUD_PERMANENT and entry.get_attr("NDA_DST") == str(dummy)
        if entry.get_attr("NDA_LLADDR") == DUMMY_LINK_ADDRESS
    }
    for index in present.difference(interfaces):
        netlink.request(message(ndmsg, RTM_DELNEIGH, **_entry(index, dummy.packed)))
    for index in set(interfaces) - present:
        entry = _entry(index, dummy.packed) | {"NDA_LLADDR": DUMMY_LINK_ADDRESS}
        flags = NLM_F_CREATE | NLM_F_REPLACE
        netlink.request(message(ndmsg, RTM_NEWNEIGH, flags, state=NUD_PERMANENT, **entry))
    return present != set(interfaces)


def any_known(netlink: Netlink, family: Family, interface: int) -> bool:
    """Whether this host has talked to a neighbour on the interface. Stale entries count too."""
    return any(
        entry["ifindex"] == interface and entry["state"] & (NUD_REACHABLE | NUD_STALE | NUD_DELAY)
        for entry in netlink.request(message(ndmsg, RTM_GETNEIGH, NLM_F_DUMP, family=family.socket))
    )


def _entry(interface: int, address: bytes) -> dict[str, Any]:
    family = IPV4 if len(address) == IPV4.size else IPV6
    return {"family": family.socket, "ifindex": interface, "NDA_DST": family.text(address)}
