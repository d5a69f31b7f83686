"""A socket that is readable when someone else has changed the network's configuration."""

import socket

from pyroute2.netlink.rtnl import RTM_DELNEIGH, RTM_NEWNEIGH

from primed.linux import bpf
from primed.linux.netlink import Netlink

_LINK, _NEIGHBOR, _TC = 1, 3, 4
_ADDRESSES, _ROUTES, _RULES, _SYSCTLS = (5, 9), (7, 11), (8, 19), (24, 25)  # of IPv4 and of IPv6
_KIND, _SENDER = 4, 12  # offsets in a message's header


def watch(ours: Netlink) -> Netlink:
    groups = (_LINK, _NEIGHBOR, _TC, *_ADDRESSES, *_ROUTES, *_RULES, *_SYSCTLS)
    changes = Netlink(groups=sum(1 << group - 1 for group in groups))
    program = [
        *bpf.drop_if(bpf.WORD, _SENDER, socket.htonl(ours.socket.getsockname()[0])),
        # The kernel ages neighbour entries all the time. Ignore that, since it needs no repair.
        *bpf.drop_if(bpf.HALF, _KIND, socket.htons(RTM_DELNEIGH)),
        bpf.if_equal(socket.htons(RTM_NEWNEIGH), else_skip=3),
        *bpf.drop_if(bpf.WORD, _SENDER, 0),
        bpf.KEEP,
    ]
    bpf.attach(changes.socket, program)
    return changes
