"""One simulated node in one family: what the daemon and the kernel do around a protocol."""

import math
from collections.abc import Callable
from typing import Protocol

from netns_lab.engines.memory.cables import Cable
from netns_lab.engines.memory.clock import Clock
from netns_lab.engines.memory.packet import Packet
from primed.protocol import contract
from primed.protocol.addresses import Address, PrefixSet, is_group
from primed.protocol.contract import (
    Deliver,
    DropRoute,
    Emit,
    Event,
    FlowSeen,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    LanHeard,
    Neighbor,
    PacketCaught,
    RadioRead,
    ReadRadio,
    Reject,
    Release,
    Send,
    SetRoute,
    Tick,
    Tunnel,
)
from primed.protocol.stack import Stack
from primed.protocol.wire import DATA_PORT

HOP_LIMIT = 64


class NetworkAccess(Protocol):
    """What a host needs from the network around it."""

    def send_frame(self, host: "Host", send: Send) -> None:
        """Put a daemon's datagram on the air."""

    def send_packet(self, host: "Host", to: Neighbor | None, packet: Packet) -> None:
        """Put a program's packet on the air."""

    def read_radio(self, host: "Host", interface: str) -> RadioRead:
        """The counters of that interface."""

    def evidence(self, host: "Host", neighbor: Neighbor) -> contract.LinkEvidence | None:
        """What the radio's driver says of unicast to that neighbour, if a poll is due."""

    def arrived(self, node: int, payload: bytes) -> None:
        """A program on that node received a packet."""


class Host:
    def __init__(self, node: int, address: Address, clock: Clock, network: NetworkAccess) -> None:
        self.node = node
        self.address = address
        self.stack: Stack | None = None
        self.routes: dict[Address, Neighbor] = {}
        # Destinations whose packets go to the daemon if they have no route.
        self.caught = PrefixSet(())
        self.cables: dict[Cable, Address] = {}  # and our address on each
        self.groups: set[Address] = set()
        self.rejected = 0
        self.after_event: Callable[[Host], None] | None = None  # for checking invariants
        self._clock = clock
        self._network = network
        self._wake = math.inf
        self._flows: dict[Address | Neighbor, float] = {}  # when each may be reported again

    @property
    def now(self) -> float:
        return self._clock.now

    @property
    def protocol(self) -> contract.Protocol | None:
        return self.stack.top if self.stack else None

    def start(self, stack: Stack) -> None:
        self.stack = stack
        for group in sorted(self.groups):
            self.handle(GroupJoined(group))

    def kill(self) -> None:
        self.stack = None
        self.routes.clear()
        self._flows.clear()

    def join(self, group: Address) -> None:
        self.groups.add(group)
        self.handle(GroupJoined(group))

    def leave(self, group: Address) -> None:
        self.groups.discard(group)
        self.handle(GroupLeft(group))

    def route(self, packet: Packet, came_from: Neighbor | None = None) -> None:
        """Send a packet on, as the kernel would."""
        destination = packet.destination
        if next_hop := self.routes.get(destination):
            self._network.send_packet(self, next_hop, packet)
            self._report_flow(destination, came_from)
        elif cable := next((c for c in self.cables if c.has(destination)), None):
            cable.send(self.cables[cable], destination, packet.pack())
        elif self.stack is None:
            self._network.send_packet(self, None, packet)
        elif is_group(destination) or destination in self.caught:
            self.handle(PacketCaught(destination, packet.pack(), packet.hop_limit))
        elif uplink := next((c for c in self.cables if c.is_outside), None):
            uplink.send(self.cables[uplink], destination, packet.pack())

    def receive(self, packet: Packet, came_from: Neighbor | None = None) -> None:
        destination = packet.destination
        if destination == self.address or destination in self.groups:
            if packet.port == DATA_PORT and self.stack:
                by = self.stack.setup.interfaces[0].name if self.stack.setup.interfaces else ""
                self.handle(FrameHeard(Neighbor(by, packet.source), packet.payload))
            else:
                self._network.arrived(self.node, packet.payload)
            if destination == self.address:
                self._report_flow(destination, came_from)
        elif self.stack and packet.hop_limit > 1 and not is_group(destination):
            self.route(packet._replace(hop_limit=packet.hop_limit - 1), came_from)

    def hear_cable(self, cable: Cable, packet: bytes) -> None:
        if (datagram := Packet.unpack(packet)) and is_group(datagram.destination):
            self.handle(LanHeard(cable.name, packet))
        elif datagram:
            self.receive(datagram)

    def handle(self, event: Event) -> None:
        stack, now = self.stack, self._clock.now
        if stack is None:
            return
        for action in stack.top.handle(event, now):
            match action:
                case Send():
                    self._network.send_frame(self, action)
                case Deliver(_, packet) if datagram := Packet.unpack(packet):
                    self._clock.at(now, self.receive, datagram)
                case Release(_, packet) if datagram := Packet.unpack(packet):
                    self._clock.at(now, self.route, datagram)
                case Tunnel(to, frame):
                    outer = Packet(self.address, to, HOP_LIMIT, frame, DATA_PORT)
                    self._clock.at(now, self.route, outer)
                case Emit(name, packet) if datagram := Packet.unpack(packet):
                    (cable,) = (cable for cable in self.cables if cable.name == name)
                    cable.send(self.cables[cable], datagram.destination, packet)
                case ReadRadio():
                    for interface in stack.setup.interfaces:
                        reading = self._network.read_radio(self, interface.name)
                        self._clock.at(now, self.handle, reading)
                case Reject():
                    self.rejected += 1
                case SetRoute(destination, next_hop):
                    self.routes[destination] = next_hop
                case DropRoute(destination):
                    del self.routes[destination]
        if self.after_event:
            self.after_event(self)
        if (deadline := stack.top.deadline()) < self._wake:
            self._wake = deadline
            self._clock.at(deadline, self._tick, deadline)

    def poll_station(self, neighbor: Neighbor) -> None:
        if evidence := self._network.evidence(self, neighbor):
            self.handle(evidence)

    def _tick(self, deadline: float) -> None:
        if deadline == self._wake:
            self._wake = math.inf
            self.handle(Tick())

    def _report_flow(self, destination: Address, came_from: Neighbor | None) -> None:
        key = came_from if came_from and destination == self.address else destination
        if self.stack and self._clock.now >= self._flows.get(key, -math.inf):
            self._flows[key] = self._clock.now + self.stack.base.flow_interval
            if next_hop := self.routes.get(destination):
                self.poll_station(next_hop)
            self.handle(FlowSeen(destination, came_from))
