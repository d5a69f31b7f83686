"""The sockets that the daemon sends from."""

import socket

from primed.linux import bpf
from primed.linux.interfaces import Radio

UDP_OVERHEAD = 28
_CS6, _INTERACTIVE = 0xC0, 6
_BUFFER = 1 << 20
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_BINDTOIFINDEX = 32, 33, 62
_IP_MTU_DISCOVER, _IP_PMTUDISC_OMIT, _IP_NODEFRAG, _IP_MULTICAST_ALL = 10, 5, 22, 49


def one_hop(radio: Radio | None, port: int) -> socket.socket:
    """UDP that reaches a neighbour directly, whatever our routes say, in fragments if need be."""
    sock = _on(radio, socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
    sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_OMIT)
    sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    # The kernel loops each of our broadcasts back to us, and would wake us for it.
    bpf.attach(sock, [*bpf.refuse(bpf.WORD, bpf.PACKET_TYPE, socket.PACKET_LOOPBACK), bpf.KEEP])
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
    if radio:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_NODEFRAG, 1)  # or conntrack would join our fragments
        _on(radio, sock)
    return sock


def _on(radio: Radio | None, sock: socket.socket) -> socket.socket:
    sock.setblocking(False)
    sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTOIFINDEX, radio.index if radio else 0)
    # Room for the burst when held packets are released.
    for forced, plain in ((_SO_RCVBUFFORCE, socket.SO_RCVBUF), (_SO_SNDBUFFORCE, socket.SO_SNDBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER)
        except PermissionError:  # in a user namespace
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER)
    return sock
