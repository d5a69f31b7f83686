"""Ordinary sockets in the nodes of a mesh, for trio tests."""

import socket
import sys
import time
from contextlib import asynccontextmanager

import trio

from primed.packets import ip
from primed.protocol.wire import DATA_PORT

GROUP, PORT = "239.2.3.1", 6969
ETH_P_ALL = 3
PATIENCE = 20  # seconds; only a failing test waits this long


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def udp(node, port=0, address="0.0.0.0"):
    sock = node.socket(family_of(address))
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    sock.bind((address, port))
    return trio.socket.from_stdlib_socket(sock)


def udp_for(node, peer, port=0):
    """In the family of that address."""
    return udp(node, port, "::" if ":" in peer else "0.0.0.0")


def member(node, group=GROUP, interface="0.0.0.0", port=PORT):
    """`interface` is an address in IPv4, or in either family a name."""
    sock, index = udp_for(node, group, port), bytes(4)
    if interface[0].isalpha():
        index, interface = index_of(node, interface).to_bytes(4, sys.byteorder), "0.0.0.0"
    packed = socket.inet_pton(sock.family, group)
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, packed + index)
    else:
        request = packed + socket.inet_aton(interface) + index
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    return sock


def tap_on(node):
    """A blocking socket for the frames on a node's radio. It sees them before any filter does."""
    sock = node.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind((node.interface, ETH_P_ALL))
    return sock


def is_for_the_data_port(packet):
    inner = ip.header(packet) and ip.payload(packet)
    is_udp = inner and inner.protocol == ip.UDP and inner.start
    return bool(is_udp) and packet[inner.start + 2 :][:2] == DATA_PORT.to_bytes(2)


def index_of(node, interface):
    return int(node.run("ip", "-o", "link", "show", interface).stdout.partition(":")[0])


async def receive(sock):
    with trio.fail_after(PATIENCE):
        data, (sender, *_) = await sock.recvfrom(1 << 16)
    return data, sender


async def receive_until(sock, last):
    """Every datagram up to `last`. With packets in order, that shows what did not come."""
    received = []
    while not received or received[-1] != last:
        received.append((await receive(sock))[0])
    return received


async def until(condition):
    """Wait for `condition()` to be true, and return its value."""
    with trio.fail_after(PATIENCE):
        while not (value := condition()):
            await trio.sleep(0.02)
    return value


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


@asynccontextmanager
async def streaming(node, address, port=PORT, rate=50):
    """Send numbered datagrams in the background. Yields the list of those sent."""
    sent = []

    async def send():
        with udp_for(node, address) as sock:
            for number in range(3 * PATIENCE * rate):
                sent.append(b"%d" % number)
                await sock.sendto(sent[-1], (address, port))
                await trio.sleep(1 / rate)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(send)
        yield sent
        nursery.cancel_scope.cancel()


async def catches_up(sock, sent):
    """Wait for a datagram that is sent after this moment, and return all that came."""
    first_new, received = len(sent), []
    with trio.fail_after(PATIENCE):
        while not received or int(received[-1]) < first_new:
            received.append((await receive(sock))[0])
    return received


def each_once(received):
    return len(received) == len(set(received))


async def echo_over_tcp(client, server, address, size=1 << 20):
    """Send so many bytes there and back. Return the client's largest segment, and its address."""
    payload, family = bytes(range(256)) * (size // 256), family_of(address)
    listener = trio.socket.from_stdlib_socket(server.socket(family, socket.SOCK_STREAM))
    stream = trio.SocketStream(
        trio.socket.from_stdlib_socket(client.socket(family, socket.SOCK_STREAM))
    )

    async def echo():
        accepted, (peer[:], *_) = await listener.accept()
        async with trio.SocketStream(accepted) as theirs:
            async for data in theirs:
                await theirs.send_all(data)

    with listener, trio.fail_after(2 * PATIENCE):
        await listener.bind((address, 0))
        listener.listen()
        peer, back = [], bytearray()
        async with trio.open_nursery() as nursery, stream:
            nursery.start_soon(echo)
            await stream.socket.connect(listener.getsockname())
            nursery.start_soon(stream.send_all, payload)
            while len(back) < size:
                back += await stream.receive_some()
            segment = stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
    assert back == payload
    return segment, "".join(peer)


def groups_of(node):
    return {entry["group"]: entry for entry in node.primectl("groups")["groups"]}


def has_joined(node, group=GROUP):
    return groups_of(node).get(group, {}).get("member", False)
