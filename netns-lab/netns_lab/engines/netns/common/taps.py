"""Packet sockets on the medium's ports."""

import socket
import struct
from collections.abc import Iterator

from netns_lab.engines import ports

KIND = (socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x0003))  # every protocol

_SOL_PACKET, _STATISTICS, _IGNORE_OUTGOING = 263, 6, 23
_SO_RCVBUFFORCE = 33
_BUFFER = 32 << 20


def entering(sock: socket.socket) -> socket.socket:
    """Make a tap hear each frame once, as its sender puts it on the air."""
    sock.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
    return with_large_buffer(sock)


def with_large_buffer(sock: socket.socket) -> socket.socket:
    sock.setblocking(False)
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
    except PermissionError:  # in a user namespace
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
    return sock


def frames(tap: socket.socket) -> Iterator[tuple[int, bytes]]:
    """The frames that are waiting, each with the port at which it was seen."""
    while True:
        try:
            frame, (port, *_) = tap.recvfrom(1 << 16)
        except BlockingIOError:
            return
        if (number := ports.named(port)) is not None:
            yield number, frame


def missed(tap: socket.socket) -> int:
    """The frames that came too fast, since the last call."""
    return int(struct.unpack("II", tap.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1])
