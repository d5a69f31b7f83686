"""The TUN device, through which we catch and deliver packets. Closing it deletes it."""

import errno
import fcntl
import os
import socket
import struct
from typing import Self

from primed.linux.errors import HostError, attempting

_TUNSETIFF = 0x400454CA
_IFF_TUN, _IFF_NO_PI, _IFF_TUN_EXCL = 0x0001, 0x1000, 0x8000


class Tun:
    def __init__(self, name: str) -> None:
        with attempting("open /dev/net/tun", modules="tun"):
            self._descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        request = struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI | _IFF_TUN_EXCL)
        with attempting(f"create the interface {name}"):
            try:
                fcntl.ioctl(self._descriptor, _TUNSETIFF, request)
            except OSError as error:
                os.close(self._descriptor)
                if error.errno == errno.EBUSY:
                    raise HostError(f"an interface {name} exists; rename or delete it") from error
                raise
        self.index = socket.if_nametoindex(name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> bytes:
        return os.read(self._descriptor, 1 << 16)

    def write(self, packet: bytes) -> None:
        os.write(self._descriptor, packet)
