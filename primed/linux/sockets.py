"""The sockets that the daemon sends from."""

import socket
import struct
from array import array

from primed.linux.interfaces import Radio

UDP_OVERHEAD = 28
_CS6, _INTERACTIVE = 0xC0, 6
_BUFFER = 1 << 20
_SO_ATTACH_FILTER, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 26, 32, 33
_IP_MTU_DISCOVER, _IP_PMTUDISC_OMIT, _IP_MULTICAST_ALL = 10, 5, 49


def one_hop(radio: Radio, port: int) -> socket.socket:
    """UDP that reaches a neighbour directly, whatever our routes say, in fragments if need be."""
    sock = _on(radio, socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
    sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_OMIT)
    sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    _ignore_own_broadcasts(sock)
    try:
        sock.bind(("0.0.0.0", port))
    except OSError:
        sock.close()
        raise
    return sock


def expedite(sock: socket.socket) -> None:
    """Mark it as network control, which Wi-Fi and most qdiscs send ahead of a queue of data."""
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _INTERACTIVE)


def raw(radio: Radio | None = None) -> socket.socket:
    """Sends whole IP packets. Tied to a radio, they cannot fall back into our TUN and circle."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    sock.setblocking(False)
    return _on(radio, sock) if radio else sock


def _ignore_own_broadcasts(sock: socket.socket) -> None:
    """The kernel loops each one back to us, and would wake us for it."""
    instructions = [
        (0x20, 0, 0, 0xFFFF_F004),  # load the packet's type
        (0x15, 0, 1, socket.PACKET_LOOPBACK),
        (0x06, 0, 0, 0),  # drop
        (0x06, 0, 0, 0xFFFF_FFFF),  # keep
    ]
    code = array("B", b"".join(struct.pack("HBBI", *each) for each in instructions))
    program = struct.pack("HP", len(instructions), code.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)


def _on(radio: Radio, sock: socket.socket) -> socket.socket:
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, radio.name.encode())
    # Room for the burst when held packets are released.
    for forced, plain in ((_SO_RCVBUFFORCE, socket.SO_RCVBUF), (_SO_SNDBUFFORCE, socket.SO_SNDBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER)
        except PermissionError:  # in a user namespace
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER)
    return sock
