"""The sockets that the daemon sends from."""

import socket

from primed.linux import bpf
from primed.linux.families import IPV4, Family
from primed.linux.interfaces import Radio

_CS6, _INTERACTIVE = 0xC0, 6
_BUFFER = 1 << 20
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_BINDTOIFINDEX = 32, 33, 62
_IP_MTU_DISCOVER, _IP_NODEFRAG, _IP_MULTICAST_ALL, _IPV6_MTU_DISCOVER = 10, 22, 49, 23
_BY_ROUTE, _BY_INTERFACE = 0, 5  # which MTU to fragment for: IP_PMTUDISC_DONT and _OMIT


def one_hop(family: Family, radio: Radio | None, port: int) -> socket.socket:
    """Open a UDP socket that sends straight to a neighbour, ignoring routes, and may fragment."""
    sock = _on(radio, routed(family))
    if family is IPV4:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _BY_INTERFACE)
        sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        # The kernel loops each of our broadcasts back to us, and would wake us for it.
        bpf.attach(
            sock, [*bpf.drop_if(bpf.WORD, bpf.PACKET_TYPE, socket.PACKET_LOOPBACK), bpf.KEEP]
        )
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 1)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _BY_INTERFACE)
    try:
        sock.bind(("", port))
    except OSError:
        sock.close()
        raise
    return sock


def routed(family: Family) -> socket.socket:
    """Open a UDP socket that follows our routes, and fragments for their MTU."""
    sock = with_large_buffers(socket.socket(family.socket, socket.SOCK_DGRAM))
    if family is IPV4:
        sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _BY_ROUTE)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    return sock


def mark_as_control(sock: socket.socket) -> None:
    """Mark it as network control, which Wi-Fi and most qdiscs send ahead of a queue of data."""
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _CS6)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _CS6)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _INTERACTIVE)


def raw(family: Family, radio: Radio | None = None) -> socket.socket:
    """Open a socket for whole IP packets."""
    sock = socket.socket(family.socket, socket.SOCK_RAW, socket.IPPROTO_RAW)
    sock.setblocking(False)
    if radio and family is IPV4:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.setsockopt(socket.IPPROTO_IP, _IP_NODEFRAG, 1)  # or conntrack would join our fragments
    return _on(radio, with_large_buffers(sock)) if radio else sock


def link_layer() -> socket.socket:
    """Open a socket that sends packets straight to a link address, past routing and netfilter."""
    return with_large_buffers(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))


def with_large_buffers(sock: socket.socket) -> socket.socket:
    """Make a socket non-blocking, with room for the burst when held packets are released."""
    sock.setblocking(False)
    for forced, plain in ((_SO_RCVBUFFORCE, socket.SO_RCVBUF), (_SO_SNDBUFFORCE, socket.SO_SNDBUF)):
        try:
            sock.setsockopt(socket.SOL_SOCKET, forced, _BUFFER)
        except PermissionError:  # in a user namespace
            sock.setsockopt(socket.SOL_SOCKET, plain, _BUFFER)
    return sock


def _on(radio: Radio | None, sock: socket.socket) -> socket.socket:
    sock.setsockopt(socket.SOL_SOCKET, _SO_BINDTOIFINDEX, radio.index if radio else 0)
    return sock
