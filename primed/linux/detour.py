"""A pair of veths, by which caught packets go to the fast path's program on their way to the TUN.

A filter on a radio sees packets before their checksums are finished, and before a batch is cut into
segments. A veth that has no offloads does both.
"""

import fcntl
import socket
import struct
from array import array

from pyroute2.netlink import NLM_F_CREATE, NLM_F_EXCL
from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_NEWLINK
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

from primed.linux import filters, interfaces, sysctls
from primed.linux.families import Family
from primed.linux.netlink import Netlink, message, nested

MODULES = "veth cls_bpf"

_SIOCETHTOOL, _SET_TX_CHECKSUM, _SET_SCATTER_GATHER = 0x8946, 0x17, 0x19
_LARGEST_MTU = 0xFFFF


def reconcile(netlink: Netlink, family: Family, program: int) -> tuple[int, bool]:
    """Return the interface to send packets to, and whether anything had to change."""
    if changed := not all(interfaces.find(netlink, name) for name in family.veths):
        _create(netlink, family)
    near, far = map(socket.if_nametoindex, family.veths)
    for index in (near, far):
        changed |= interfaces.bring_up(netlink, index, _LARGEST_MTU)
    if not filters.has_qdisc(netlink, far, family.veths[1]):
        filters.add_qdisc(netlink, far)
    return near, filters.add_program(netlink, family, far, program) or changed


def remove(netlink: Netlink, family: Family) -> None:
    for name in family.veths:
        if (device := interfaces.find(netlink, name)) and device.kind == "veth":
            netlink.request(message(ifinfmsg, RTM_DELLINK, index=device.index))


def _create(netlink: Netlink, family: Family) -> None:
    remove(netlink, family)  # one of them may have been renamed
    near, far = family.veths
    kind = nested(
        IFLA_INFO_KIND="veth", IFLA_INFO_DATA=nested(VETH_INFO_PEER=nested(IFLA_IFNAME=far))
    )
    flags = NLM_F_CREATE | NLM_F_EXCL
    netlink.request(message(ifinfmsg, RTM_NEWLINK, flags, IFLA_IFNAME=near, IFLA_LINKINFO=kind))
    for name in family.veths:
        sysctls.silence(name)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        for offload in (_SET_TX_CHECKSUM, _SET_SCATTER_GATHER):  # the others depend on these
            off = array("I", [offload, 0])
            fcntl.ioctl(
                sock, _SIOCETHTOOL, struct.pack("16sP16x", near.encode(), off.buffer_info()[0])
            )
