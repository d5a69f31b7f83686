"""Looking up and setting network interfaces."""

import errno
import socket
from dataclasses import dataclass, field
from ipaddress import ip_interface

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_GETADDR, RTM_GETLINK, RTM_GETQDISC, RTM_SETLINK, TC_H_ROOT
from pyroute2.netlink.rtnl.ifaddrmsg import (
    IFA_F_DADFAILED,
    IFA_F_DEPRECATED,
    IFA_F_PERMANENT,
    IFA_F_SECONDARY,
    IFA_F_TENTATIVE,
    ifaddrmsg,
)
from pyroute2.netlink.rtnl.ifinfmsg import IFF_BROADCAST, IFF_LOWER_UP, IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from primed.linux.families import Family, IPAddress, IPInterface
from primed.linux.netlink import Netlink, message, nested

TUN_QUEUE = 1000  # packets


@dataclass(frozen=True, slots=True)
class Device:
    name: str
    index: int
    mtu: int
    link_address: bytes
    broadcasts: bool
    up: bool
    carrier: bool
    kind: str | None  # None for hardware
    master: int | None  # the bridge or bond that it is a port of

    @property
    def is_tunnel(self) -> bool:
        return self.kind == "tun" or (self.kind not in (None, "rmnet") and not self.broadcasts)


@dataclass(frozen=True, slots=True)
class AssignedAddress:
    """An address of this host."""

    index: int
    address: IPInterface
    secondary: bool  # secondary, temporary or deprecated
    static: bool
    tentative: bool  # duplicate address detection is under way


@dataclass(frozen=True, slots=True)
class Radio:
    """An interface that we route on, in one family. Despite the name, it may be wired."""

    name: str
    index: int
    mtu: int
    address: IPAddress  # the source of our frames: in IPv6, the link-local one
    identity: IPAddress  # our address in the mesh
    link_address: bytes
    carrier: bool = field(compare=False)


def find(netlink: Netlink, which: str | int) -> Device | None:
    """Look an interface up by name or by index."""
    key = {"index": which} if isinstance(which, int) else {"IFLA_IFNAME": which}
    try:
        (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, **key))
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None
    return Device(
        link.get_attr("IFLA_IFNAME"),
        link["index"],
        link.get_attr("IFLA_MTU"),
        bytes.fromhex((link.get_attr("IFLA_ADDRESS") or "").replace(":", ""))
        if link["flags"] & IFF_BROADCAST
        else b"",
        broadcasts=bool(link["flags"] & IFF_BROADCAST),
        up=bool(link["flags"] & IFF_UP),
        carrier=bool(link["flags"] & IFF_LOWER_UP),
        kind=link.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND"),
        master=link.get_attr("IFLA_MASTER"),
    )


def names() -> dict[int, str]:
    return dict(socket.if_nameindex())


def bridges(netlink: Netlink) -> tuple[str, ...]:
    only = nested(IFLA_INFO_KIND="bridge")
    links = netlink.request(message(ifinfmsg, RTM_GETLINK, NLM_F_DUMP, IFLA_LINKINFO=only))
    return tuple(
        link.get_attr("IFLA_IFNAME")
        for link in links  # a kernel without the bridge module lists them all
        if link.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND") == "bridge"
    )


def addresses(netlink: Netlink, family: Family) -> list[AssignedAddress]:
    entries = netlink.request(message(ifaddrmsg, RTM_GETADDR, NLM_F_DUMP, family=family.socket))
    return [
        AssignedAddress(
            entry["index"],
            ip_interface(
                (entry.get_attr("IFA_LOCAL") or entry.get_attr("IFA_ADDRESS"), entry["prefixlen"])
            ),
            secondary=bool(entry["flags"] & (IFA_F_SECONDARY | IFA_F_DEPRECATED)),
            static=bool(entry["flags"] & IFA_F_PERMANENT),
            tentative=bool(entry["flags"] & IFA_F_TENTATIVE),
        )
        for entry in entries
        # A kernel without this family replies with the addresses of all the others.
        if entry["family"] == family.socket and not entry["flags"] & IFA_F_DADFAILED
    ]


def traffic(netlink: Netlink, radio: Radio) -> tuple[int, int]:
    """Return the number of frames that the radio has sent and received, and their bytes."""
    (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, index=radio.index))
    counts = link.get_attr("IFLA_STATS64")
    return counts["rx_packets"] + counts["tx_packets"], counts["rx_bytes"] + counts["tx_bytes"]


def queue_length(netlink: Netlink, radio: Radio) -> int:
    for qdisc in netlink.request(message(tcmsg, RTM_GETQDISC, NLM_F_DUMP)):
        if qdisc["index"] == radio.index and qdisc["parent"] == TC_H_ROOT:
            return int(qdisc.get_attr("TCA_STATS")["qlen"])
    return 0


def bring_up(netlink: Netlink, index: int, mtu: int) -> bool:
    """Bring an interface up with this MTU, and return whether anything had to change."""
    (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, index=index))
    if link["flags"] & IFF_UP and link.get_attr("IFLA_MTU") == mtu:
        return False
    netlink.request(
        message(
            ifinfmsg,
            RTM_SETLINK,
            index=index,
            flags=IFF_UP,
            change=IFF_UP,
            IFLA_MTU=mtu,
            IFLA_TXQLEN=TUN_QUEUE,
        )
    )
    return True
