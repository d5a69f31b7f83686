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
from typing import TypeAlias

from primed.linux.families import IPV6, Family
from primed.packets import ip

_UDP_SEGMENT, _IPV6_MTU, _LEAST_IPV6_MTU = 103, 24, 1280
_MAX_SEGMENTS = 64
_MAX_BYTES = 60_000

Option: TypeAlias = tuple[int, int, bytes]
Queue: TypeAlias = tuple[bytes | None, int]  # a neighbour, or None for all, and a DSCP


class BatchSender:
    def __init__(self, family: Family, sock: socket.socket, port: int, frame_size: int) -> None:
        self.socket = sock
        self._family = family
        self._port = port
        self._frame_size = frame_size  # larger frames need fragmenting, so cannot be batched
        self._waiting: dict[Queue, list[bytes]] = defaultdict(list)

    def add(self, queue: Queue, frame: bytes) -> None:
        self._waiting[queue].append(frame)

    def take(self) -> dict[Queue, list[bytes]]:
        waiting, self._waiting = self._waiting, defaultdict(list)
        return waiting

    def take_from(self, queue: Queue) -> list[bytes]:
        return self._waiting.pop(queue, [])

    def send(self, queue: Queue, frames: list[bytes]) -> None:
        """With a DSCP of 0, the frames have the socket's own."""
        to, dscp = queue
        address = (self._family.text(to) if to else self._family.all_nodes, self._port)
        options = [self._marking(dscp)] if dscp else []
        for size, equals in groupby(frames, len):
            run, most = list(equals), min(_MAX_SEGMENTS, _MAX_BYTES // size)
            while len(run) > 1 and self._segment(run[:most], options, address):
                del run[:most]
            for frame in run:
                self.socket.sendmsg([frame], options, 0, address)

    def send_in_fragments(
        self, raw: socket.socket, source: bytes, queue: Queue, frame: bytes, mtu: int
    ) -> None:
        if self._family is IPV6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU, max(mtu, _LEAST_IPV6_MTU))
            try:
                self.send(queue, [frame])
            finally:
                self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU, 0)
            return
        # IPv4 has no such option, so we cut the datagram ourselves.
        to, dscp = queue
        header = ip.Header(source, to or socket.inet_aton(self._family.all_nodes), ip.UDP, 1)
        datagram = ip.udp(source, header.destination, self._port, frame)
        tos = dscp << 2 or self.socket.getsockopt(socket.SOL_IP, socket.IP_TOS)
        packet = ip.build(header, datagram, tos=tos, id_=random.randint(1, 0xFFFF))
        for fragment in ip.fragments(packet, mtu):
            raw.sendto(fragment, socket.MSG_DONTROUTE, (socket.inet_ntoa(header.destination), 0))

    def _marking(self, dscp: int) -> Option:
        value = struct.pack("=i", dscp << 2)
        if self._family is IPV6:
            return socket.IPPROTO_IPV6, socket.IPV6_TCLASS, value
        return socket.IPPROTO_IP, socket.IP_TOS, value

    def _segment(
        self, frames: list[bytes], options: list[Option], address: tuple[str, int]
    ) -> bool:
        if len(frames[0]) > self._frame_size:
            return False
        option = (socket.SOL_UDP, _UDP_SEGMENT, struct.pack("=H", len(frames[0])))
        try:
            self.socket.sendmsg(frames, [*options, option], 0, address)
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                raise
            # Before Linux 6.11, segmentation needs a device with checksum offload. Do not try
            # again.
            self._frame_size = 0
            return False
        return True
