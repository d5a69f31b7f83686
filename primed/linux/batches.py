"""Sending a run of datagrams with one system call.

Most of a relayed packet's cost is its own trip through the kernel. With UDP segmentation offload a
run of them, of one size and for one neighbour, makes most of that trip together. What goes on the
air is the same.
"""

import errno
import socket
import struct
from collections import defaultdict
from itertools import groupby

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

    def send(self, to: bytes | None, frames: list[bytes]) -> None:
        address = (socket.inet_ntoa(to) if to else "255.255.255.255", self._port)
        for size, equals in groupby(frames, len):
            run, most = list(equals), min(_MAX_SEGMENTS, _MAX_BYTES // size)
            while len(run) > 1 and size <= self._frame_size and self._segment(run[:most], address):
                del run[:most]
            for frame in run:
                self._socket.sendto(frame, address)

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
