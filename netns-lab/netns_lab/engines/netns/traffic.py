"""The flows of a plan, sent and received with ordinary UDP sockets in the nodes."""

import fcntl
import socket
import struct
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import trio

from netns_lab.engines.netns.clock import RunClock
from netns_lab.engines.netns.common.taps import with_large_buffer
from netns_lab.engines.netns.testbed.mesh import Mesh
from netns_lab.engines.recording import Recording, Stamp
from netns_lab.scenario.plan import Join
from primed.linux.families import FAMILIES

PORT = 7640
_SIOCGIFINDEX = 0x8933


class Traffic:
    def __init__(self, mesh: Mesh, recording: Recording, clock: RunClock, stack: ExitStack) -> None:
        self._mesh = mesh
        self._recording = recording
        self._clock = clock
        plan = recording.plan
        ends = {(end, f.version) for f in plan.flows for end in (f.source, f.destination)}
        steps = [*plan.members, *(step for _, step in plan.steps)]
        ends |= {(s.node, ip_address(s.group).version) for s in steps if isinstance(s, Join)}
        self._sockets = {
            (node, version): stack.enter_context(self._open(node, version))
            for node, version in ends
            if isinstance(node, int)
        }
        # Each membership has a socket to itself, because one socket can hold only 20.
        self._memberships: dict[tuple[int, str], socket.socket] = {}
        self._stack = stack

    def join(self, node: int, group: str) -> None:
        if (node, group) not in self._memberships:
            address = ip_address(group)
            sock = self._mesh.all_nodes[node].socket(FAMILIES[address.version].socket)
            self._memberships[node, group] = self._stack.enter_context(sock)
            index = self._index(sock, node)
            if address.version == 4:
                request = address.packed + bytes(4) + index
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            else:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, address.packed + index)

    def leave(self, node: int, group: str) -> None:
        if sock := self._memberships.pop((node, group), None):
            sock.close()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for (node, _), sock in self._sockets.items():
                nursery.start_soon(self._receive, node, sock)
            for index in range(len(self._recording.plan.flows)):
                nursery.start_soon(self._send, index)

    def _open(self, node: int, version: int) -> socket.socket:
        sock = with_large_buffer(self._mesh.all_nodes[node].socket(FAMILIES[version].socket))
        # A node with several interfaces names none, so that it uses whichever the daemon routes to.
        several = len(self._recording.plan.mesh_interfaces.get(node, ())) > 1
        index = bytes(4) if several else self._index(sock, node)
        if version == 4:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, bytes(8) + index)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        else:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 64)
        sock.bind(("", PORT))
        return sock

    def _index(self, sock: socket.socket, node: int) -> bytes:
        """Return the index of the node's first interface, packed as a C `int`."""
        request = struct.pack("16s24x", self._mesh.all_nodes[node].interface.encode())
        return fcntl.ioctl(sock, _SIOCGIFINDEX, request)[16:20]

    async def _send(self, index: int) -> None:
        plan = self._recording.plan
        flow = plan.flows[index]
        to = flow.destination
        address = (to if isinstance(to, str) else plan.address(to, flow.version), PORT)
        for number in range(flow.count):
            await self._clock.until(flow.time_of(number))
            stamp = Stamp(index, number)
            self._recording.sent[stamp] = self._clock.now()
            with suppress(OSError):  # no route, or no room: the packet is lost
                self._sockets[flow.source, flow.version].sendto(stamp.payload(flow.size), address)

    async def _receive(self, node: int, sock: socket.socket) -> None:
        while True:
            await trio.lowlevel.wait_readable(sock)
            with suppress(BlockingIOError):
                while True:
                    payload = sock.recv(1 << 16)
                    self._recording.arrived(self._clock.now(), node, payload)
