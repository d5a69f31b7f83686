"""Looking up and setting network interfaces."""

import errno
import socket
from dataclasses import dataclass
from ipaddress import IPv4Interface

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.rtnl import RTM_GETADDR, RTM_GETLINK, RTM_GETQDISC, RTM_SETLINK, TC_H_ROOT
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_SECONDARY, ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_BROADCAST, IFF_UP, ifinfmsg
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


def find_radio(netlink: Netlink, name: str) -> Radio:
    try:
        (link,) = netlink.request(message(ifinfmsg, RTM_GETLINK, IFLA_IFNAME=name))
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        names = ", ".join(other for _, other in socket.if_nameindex())
        raise HostError(f"there is no interface {name}; choose from {names}") from error
    if not link["flags"] & IFF_BROADCAST:
        raise HostError(f"{name} cannot broadcast; name a Wi-Fi or Ethernet interface")
    if not link["flags"] & IFF_UP:
        raise HostError(f"{name} is down; run `ip link set {name} up`")

    addresses = [
        IPv4Interface((entry.get_attr("IFA_LOCAL"), entry["prefixlen"]))
        for entry in netlink.request(
            message(ifaddrmsg, RTM_GETADDR, NLM_F_DUMP, family=socket.AF_INET)
        )
        if entry["index"] == link["index"] and not entry["flags"] & IFA_F_SECONDARY
    ]
    # A DHCP client that finds no server adds a link-local address beside the one that was meant.
    addresses.sort(key=lambda address: address.is_link_local)
    usable = [address for address in addresses if 0 < address.network.prefixlen < 32]
    if not usable:
        raise HostError(
            f"{name} has no IPv4 address with a prefix for the mesh;"
            f" add one, as in `ip address add 10.0.0.1/24 dev {name}`"
        )
    return Radio(name, link["index"], link.get_attr("IFLA_MTU"), usable[0])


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


def bring_up(netlink: Netlink, index: int, mtu: int) -> None:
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
