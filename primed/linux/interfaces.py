"""Looking up and setting network interfaces."""

import errno
import socket
from dataclasses import dataclass, field
from ipaddress import IPv4Interface

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_GETADDR, RTM_GETLINK, RTM_GETQDISC, RTM_SETLINK, TC_H_ROOT
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_SECONDARY, ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_BROADCAST, IFF_LOWER_UP, IFF_UP, ifinfmsg
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from primed.linux.errors import HostError
from primed.linux.netlink import Netlink, message

TUN_QUEUE = 1000  # packets


@dataclass(frozen=True, slots=True)
class Radio:
    """An interface that we route on."""

    name: str
    index: int
    mtu: int
    address: IPv4Interface
    link_address: bytes
    carrier: bool = field(compare=False)


class NotReadyError(HostError):
    """The interface is not as we need it, but may soon be."""


def find_radio(netlink: Netlink, name: str) -> Radio:
    try:
        (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, IFLA_IFNAME=name))
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        names = ", ".join(other for _, other in socket.if_nameindex())
        raise NotReadyError(f"there is no interface {name}; choose from {names}") from error
    if not link["flags"] & IFF_BROADCAST:
        raise HostError(f"{name} cannot broadcast; name a Wi-Fi or Ethernet interface")
    if not link["flags"] & IFF_UP:
        raise NotReadyError(f"{name} is down; run `ip link set {name} up`")

    addresses = [address for index, address in addresses_of_all(netlink) if index == link["index"]]
    # A DHCP client that finds no server adds a link-local address beside the one that was meant.
    addresses.sort(key=lambda address: address.is_link_local)
    usable = [address for address in addresses if 0 < address.network.prefixlen < 32]
    if not usable:
        raise NotReadyError(
            f"{name} has no IPv4 address with a prefix for the mesh;"
            f" add one, as in `ip address add 10.0.0.1/24 dev {name}`"
        )
    return Radio(
        link.get_attr("IFLA_IFNAME"),
        link["index"],
        link.get_attr("IFLA_MTU"),
        usable[0],
        bytes.fromhex((link.get_attr("IFLA_ADDRESS") or "").replace(":", "")),
        carrier=bool(link["flags"] & IFF_LOWER_UP),
    )


def addresses_of_all(netlink: Netlink) -> list[tuple[int, IPv4Interface]]:
    """Each with its interface's index. Secondary ones are left out."""
    return [
        (entry["index"], IPv4Interface((entry.get_attr("IFA_LOCAL"), entry["prefixlen"])))
        for entry in netlink.request(
            message(ifaddrmsg, RTM_GETADDR, NLM_F_DUMP, family=socket.AF_INET)
        )
        if not entry["flags"] & IFA_F_SECONDARY
    ]


def traffic(netlink: Netlink, radio: Radio) -> tuple[int, int]:
    """The frames that the radio has sent and heard, and their bytes."""
    (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, index=radio.index))
    counts = link.get_attr("IFLA_STATS64")
    return counts["rx_packets"] + counts["tx_packets"], counts["rx_bytes"] + counts["tx_bytes"]


def queue_length(netlink: Netlink, radio: Radio) -> int:
    for qdisc in netlink.request(message(tcmsg, RTM_GETQDISC, NLM_F_DUMP)):
        if qdisc["index"] == radio.index and qdisc["parent"] == TC_H_ROOT:
            return int(qdisc.get_attr("TCA_STATS")["qlen"])
    return 0


def bring_up(netlink: Netlink, index: int, mtu: int) -> bool:
    """Return False if it was so already."""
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
