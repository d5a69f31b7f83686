"""The flows of a plan, sent and received with ordinary UDP sockets in the nodes."""

import socket
from contextlib import ExitStack, suppress

import trio

from netns_lab.netns.mesh import Mesh
from netns_lab.netns.taps import roomy
from netns_lab.netns.timekeeping import Timekeeping
from netns_lab.plan import Join, Leave
from netns_lab.recording import Recording, Stamp

PORT = 7640


class Traffic:
    def __init__(
        self, mesh: Mesh, recording: Recording, clock: Timekeeping, stack: ExitStack
    ) -> None:
        self._mesh = mesh
        self._recording = recording
        self._clock = clock
        plan = recording.plan
        ends = {end for flow in plan.flows for end in (flow.source, flow.destination)}
        steps = [*plan.members, *(step for _, step in plan.steps)]
        ends |= {step.node for step in steps if isinstance(step, Join | Leave)}
        self._sockets = {n: stack.enter_context(self._open(n)) for n in ends if isinstance(n, int)}
        # Each membership has a socket to itself, because one socket can hold only 20.
        self._memberships: dict[tuple[int, str], socket.socket] = {}
        self._stack = stack

    def join(self, node: int, group: str) -> None:
        if (node, group) not in self._memberships:
            sock = self._stack.enter_context(self._mesh.nodes[node].socket())
            self._memberships[node, group] = sock
            request = socket.inet_aton(group) + socket.inet_aton(self._mesh.nodes[node].address)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)

    def leave(self, node: int, group: str) -> None:
        if sock := self._memberships.pop((node, group), None):
            sock.close()

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for node in self._sockets:
                nursery.start_soon(self._receive, node)
            for index in range(len(self._recording.plan.flows)):
                nursery.start_soon(self._send, index)

    def _open(self, node: int) -> socket.socket:
        sock = roomy(self._mesh.nodes[node].socket())
        sock.bind(("0.0.0.0", PORT))
        radio = socket.inet_aton(self._mesh.nodes[node].address)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, radio)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        return sock

    async def _send(self, index: int) -> None:
        flow = self._recording.plan.flows[index]
        to = flow.destination
        address = (to if isinstance(to, str) else self._mesh.nodes[to].address, PORT)
        for number in range(flow.count):
            await self._clock.until(flow.time_of(number))
            stamp = Stamp(index, number)
            self._recording.sent[stamp] = self._clock.now()
            with suppress(OSError):  # no route, or no room: the packet is lost
                self._sockets[flow.source].sendto(stamp.payload(flow.size), address)

    async def _receive(self, node: int) -> None:
        sock = self._sockets[node]
        while True:
            await trio.lowlevel.wait_readable(sock)
            with suppress(BlockingIOError):
                while True:
                    payload = sock.recv(1 << 16)
                    self._recording.arrived(self._clock.now(), node, payload)
