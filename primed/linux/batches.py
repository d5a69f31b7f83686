"""Sending a batch of datagrams with one system call.

Most of the cost of relaying a packet is its trip through the kernel. With UDP segmentation offload,
datagrams of one size for one neighbour make most of that trip together. The frames on the air are
the same either way.
"""

import errno
import random
import socket
import struct
from collections import defaultdict
from itertools import groupby

from primed.linux.families import IPV6, Family
from primed.packets import ip

_UDP_SEGMENT, _IPV6_MTU, _LEAST_IPV6_MTU = 103, 24, 1280
_MAX_SEGMENTS = 64
_MAX_BYTES = 60_000


class BatchSender:
    def __init__(self, family: Family, sock: socket.socket, port: int, frame_size: int) -> None:
        self.socket = sock
        self._family = family
        self._port = port
        self._frame_size = frame_size  # larger frames need fragmenting, so cannot be batched
        self._waiting: dict[bytes | None, list[bytes]] = defaultdict(list)

    def add(self, to: bytes | None, frame: bytes) -> None:
        self._waiting[to].append(frame)

    def take(self) -> dict[bytes | None, list[bytes]]:
        waiting, self._waiting = self._waiting, defaultdict(list)
        return waiting

    def take_for(self, to: bytes | None) -> list[bytes]:
        return self._waiting.pop(to, [])

    def send(self, to: bytes | None, frames: list[bytes]) -> None:
        address = (self._family.text(to) if to else self._family.all_nodes, self._port)
        for size, equals in groupby(frames, len):
            run, most = list(equals), min(_MAX_SEGMENTS, _MAX_BYTES // size)
            while len(run) > 1 and size <= self._frame_size and self._segment(run[:most], address):
                del run[:most]
            for frame in run:
                self.socket.sendto(frame, address)

    def send_in_fragments(
        self, raw: socket.socket, source: bytes, to: bytes | None, frame: bytes, mtu: int
    ) -> None:
        if self._family is IPV6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU, max(mtu, _LEAST_IPV6_MTU))
            try:
                self.send(to, [frame])
            finally:
                self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU, 0)
            return
        # IPv4 has no such option, so we cut the datagram ourselves.
        header = ip.Header(source, to or socket.inet_aton(self._family.all_nodes), ip.UDP, 1)
        datagram = ip.udp(source, header.destination, self._port, frame)
        id_, tos = random.randint(1, 0xFFFF), self.socket.getsockopt(socket.SOL_IP, socket.IP_TOS)
        for fragment in ip.fragments(header, datagram, mtu=mtu, id_=id_, tos=tos):
            raw.sendto(fragment, socket.MSG_DONTROUTE, (socket.inet_ntoa(header.destination), 0))

    def _segment(self, frames: list[bytes], address: tuple[str, int]) -> bool:
        option = (socket.SOL_UDP, _UDP_SEGMENT, struct.pack("=H", len(frames[0])))
        try:
            self.socket.sendmsg(frames, [option], 0, address)
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                raise
            # Before Linux 6.11, segmentation needs a device with checksum offload. Do not try
            # again.
            self._frame_size = 0
            return False
        return True
