"""Ordinary sockets in the nodes of a mesh, for trio tests."""

import socket
import time
from contextlib import asynccontextmanager

import trio

GROUP, PORT = "239.2.3.1", 6969
PATIENCE = 20  # seconds; only a failing test waits this long


def udp(node, port=0, address="0.0.0.0"):
    sock = node.socket()
    sock.bind((address, port))
    return trio.socket.from_stdlib_socket(sock)


def member(node, group=GROUP, interface="0.0.0.0", port=PORT):
    sock = udp(node, port)
    request = socket.inet_aton(group) + socket.inet_aton(interface)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    return sock


async def receive(sock):
    with trio.fail_after(PATIENCE):
        data, (sender, _) = await sock.recvfrom(1 << 16)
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
        with udp(node) as sock:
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


def groups_of(node):
    return {entry["group"]: entry for entry in node.primectl("groups")["groups"]}


def has_joined(node, group=GROUP):
    return groups_of(node).get(group, {}).get("member", False)
