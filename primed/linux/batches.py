"""Sending a run of datagrams with one system call.

Most of a relayed packet's cost is its own trip through the kernel. With UDP segmentation offload a
run of them, of one size and for one neighbour, makes most of that trip together. What goes on the
air is the same.
"""

import errno
import random
import socket
import struct
from collections import defaultdict
from itertools import groupby

from primed.linux import packets

_EVERYONE = "255.255.255.255"
_UDP_SEGMENT = 103
_MAX_SEGMENTS = 64
_MAX_BYTES = 60_000


class Batches:
    def __init__(self, sock: socket.socket, frame_size: int) -> None:
        self._socket = sock
        self._port = sock.getsockname()[1]
        self._frame_size = frame_size  # larger ones need fragments, which segments cannot have
        self._waiting: dict[bytes | None, list[bytes]] = defaultdict(list)

    def add(self, to: bytes | None, frame: bytes) -> None:
        self._waiting[to].append(frame)

    def take(self) -> dict[bytes | None, list[bytes]]:
        waiting, self._waiting = self._waiting, defaultdict(list)
        return waiting

    def take_for(self, to: bytes | None) -> list[bytes]:
        return self._waiting.pop(to, [])

    def send(self, to: bytes | None, frames: list[bytes]) -> None:
        address = (socket.inet_ntoa(to) if to else _EVERYONE, self._port)
        for size, equals in groupby(frames, len):
            run, most = list(equals), min(_MAX_SEGMENTS, _MAX_BYTES // size)
            while len(run) > 1 and size <= self._frame_size and self._segment(run[:most], address):
                del run[:most]
            for frame in run:
                self._socket.sendto(frame, address)

    def send_in_fragments(
        self, raw: socket.socket, source: bytes, to: bytes | None, frame: bytes, mtu: int
    ) -> None:
        """IPv4 has no socket option for a smaller MTU, so we cut the datagram ourselves."""
        destination = to or socket.inet_aton(_EVERYONE)
        id_, tos = random.randint(1, 0xFFFF), self._socket.getsockopt(socket.SOL_IP, socket.IP_TOS)
        for piece in packets.udp_fragments(
            source, destination, self._port, frame, mtu=mtu, id_=id_, tos=tos
        ):
            raw.sendto(piece, socket.MSG_DONTROUTE, (socket.inet_ntoa(destination), 0))

    def _segment(self, frames: list[bytes], address: tuple[str, int]) -> bool:
        option = (socket.SOL_UDP, _UDP_SEGMENT, struct.pack("=H", len(frames[0])))
        try:
            self._socket.sendmsg(frames, [option], 0, address)
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EINVAL, errno.EMSGSIZE):
                raise
            self._frame_size = 0  # before Linux 6.11, only a device that does checksums can
            return False
        return True
