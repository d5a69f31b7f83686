"""Joining groups on behalf of programs whose own membership is on an interface that is down.

The kernel delivers nothing on such an interface. But a socket receives a group's packets from any
interface on which someone has joined the group, unless it has turned IP_MULTICAST_ALL off. So we
join the group on an interface that works.
"""

import socket
import struct
from collections.abc import Set

from primed.linux.families import IPV4, Family

_MAX_GROUPS = 128


class ProxyJoins:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._sockets: dict[tuple[int, bytes], socket.socket] = {}

    def close(self) -> None:
        self.update(0, set())

    def update(self, interface: int, groups: Set[bytes]) -> None:
        wanted = {(interface, group) for group in sorted(groups)[:_MAX_GROUPS]}
        for membership in self._sockets.keys() - wanted:
            self._sockets.pop(membership).close()
        for membership in wanted - self._sockets.keys():
            sock = self._sockets[membership] = socket.socket(self._family.socket, socket.SOCK_DGRAM)
            group, index = membership[1], struct.pack("=i", interface)
            if self._family is IPV4:
                sock.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4) + index)
            else:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + index)
