"""Simulated hosts on simulated air."""

from random import Random
from typing import Protocol

from netns_lab.memory.air import Air, fragments
from netns_lab.memory.clock import Clock
from netns_lab.memory.host import HEADERS, Host, Packet
from netns_lab.plan import INTERFACE, MESH, MTU, Join, Kill, Leave, SetLinks, Start, Step
from netns_lab.routing import Routing
from primed.protocol import addresses
from primed.protocol.addresses import Address, Prefix
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Channel, FrameHeard, Interface, Neighbor, RadioRead, Setup

_HOP_LIMIT = 64


class Observer(Protocol):
    def arrived(self, time: float, node: int, payload: bytes) -> None: ...

    def transmitted(
        self, time: float, node: int, to: int | None, size: int, content: bytes, *, control: bool
    ) -> None: ...


class Network:
    def __init__(
        self,
        size: int,
        routing: Routing,
        observer: Observer,
        seed: int,
        *,
        start: float = 0.0,
        mesh: Prefix = MESH,
    ) -> None:
        self.clock = Clock(start)
        self.air = Air(self.clock, Random(f"{seed} air"))
        self.hosts = [Host(node, mesh[node + 1].packed, self.clock, self) for node in range(size)]
        self._nodes = {host.address: host.node for host in self.hosts}
        self._routing = routing
        self._observer = observer
        self._mesh = mesh
        self._seeds = Random(f"{seed} daemons")
        for host in self.hosts:
            self._start(host)

    def take(self, step: Step) -> None:
        match step:
            case SetLinks(changes):
                self.air.change(changes)
            case Kill(node):
                self.hosts[node].kill()
            case Start(node):
                self._start(self.hosts[node])
            case Join(node, group):
                self.hosts[node].join(addresses.parse(group))
            case Leave(node, group):
                self.hosts[node].leave(addresses.parse(group))

    def send(self, source: int, to: int | str, payload: bytes) -> None:
        """As a program on `source` would, to a node or to an address."""
        destination = self.hosts[to].address if isinstance(to, int) else addresses.parse(to)
        self.hosts[source].route(destination, Packet(_HOP_LIMIT, payload))

    def send_frame(self, host: Host, to: Address | None, channel: Channel, frame: bytes) -> None:
        heard = FrameHeard(Neighbor(INTERFACE, host.address), frame)
        hearer = self._observe(host, to, frame, control=channel is Channel.CONTROL)
        size = HEADERS + len(frame)
        self.air.transmit(host.node, hearer, size, lambda node: self.hosts[node].handle(heard))

    def send_packet(
        self, host: Host, to: Address | None, destination: Address, packet: Packet
    ) -> None:
        hearer = self._observe(host, to, packet.payload, control=False)
        size = HEADERS + len(packet.payload)
        self.air.transmit(
            host.node, hearer, size, lambda node: self.hosts[node].receive(destination, packet)
        )

    def read_radio(self, host: Host) -> RadioRead:
        air = self.air
        return RadioRead(
            INTERFACE, air.frames[host.node], air.bytes[host.node], air.queue(host.node)
        )

    def arrived(self, host: Host, payload: bytes) -> None:
        self._observer.arrived(self.clock.now, host.node, payload)

    def _observe(
        self, host: Host, to: Address | None, content: bytes, *, control: bool
    ) -> int | None:
        hearer = None if to is None else self._nodes.get(to, -1)
        for size in fragments(HEADERS + len(content)):
            now = self.clock.now
            self._observer.transmitted(now, host.node, hearer, size, content, control=control)
            content = b""  # the packet's stamp is in its first fragment
        return hearer

    def _start(self, host: Host) -> None:
        if self._routing.parameters is None:
            return
        interface = Interface(INTERFACE, host.address, MTU - HEADERS)
        random = Random(self._seeds.getrandbits(64))
        setup = Setup(host.address, (interface,), (self._mesh,), random)
        host.start(PROTOCOLS[self._routing.name].create(setup, self._routing.parameters))
