"""One simulated node: what the daemon and the kernel do around a protocol."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from netns_lab.memory.clock import Clock
from primed.protocol import contract
from primed.protocol.addresses import Address, is_group
from primed.protocol.contract import (
    Channel,
    Deliver,
    DropRoute,
    Event,
    FlowSeen,
    GroupJoined,
    GroupLeft,
    Neighbor,
    PacketCaught,
    RadioRead,
    ReadRadio,
    Reject,
    Release,
    Send,
    SetRoute,
    Tick,
)

HEADERS = 28  # IP and UDP


class Packet(NamedTuple):
    hop_limit: int
    payload: bytes

    def pack(self) -> bytes:
        """Protocols never look inside a packet, so of its headers only the size is true."""
        return bytes([self.hop_limit]).ljust(HEADERS, b"\0") + self.payload

    @classmethod
    def unpack(cls, packet: bytes) -> "Packet":
        return cls(packet[0], packet[HEADERS:])


class Surroundings(Protocol):
    def send_frame(self, host: "Host", to: Address | None, channel: Channel, frame: bytes) -> None:
        """Put a daemon's datagram on the air."""

    def send_packet(
        self, host: "Host", to: Address | None, destination: Address, packet: Packet
    ) -> None:
        """Put a program's packet on the air."""

    def read_radio(self, host: "Host") -> RadioRead:
        """The counters of this host's interface."""

    def arrived(self, host: "Host", payload: bytes) -> None:
        """A program on this host received a packet."""


class Host:
    def __init__(self, node: int, address: Address, clock: Clock, network: Surroundings) -> None:
        self.node = node
        self.address = address
        self.protocol: contract.Protocol | None = None
        self.routes: dict[Address, Neighbor] = {}
        self.groups: set[Address] = set()
        self.rejected = 0
        self.after_event: Callable[[Host], None] | None = None  # for checking invariants
        self._clock = clock
        self._network = network
        self._wake = math.inf
        self._flows: dict[Address, float] = {}  # when each may be reported again

    def start(self, protocol: contract.Protocol) -> None:
        self.protocol = protocol
        for group in sorted(self.groups):
            self.handle(GroupJoined(group))

    def kill(self) -> None:
        self.protocol = None
        self.routes.clear()
        self._flows.clear()

    def join(self, group: Address) -> None:
        self.groups.add(group)
        self.handle(GroupJoined(group))

    def leave(self, group: Address) -> None:
        self.groups.discard(group)
        self.handle(GroupLeft(group))

    def route(self, destination: Address, packet: Packet) -> None:
        """Send a packet on, as the kernel would."""
        if self.protocol is None:
            to = None if is_group(destination) else destination
            self._network.send_packet(self, to, destination, packet)
        elif next_hop := self.routes.get(destination):
            self._network.send_packet(self, next_hop.address, destination, packet)
            self._report_flow(destination)
        else:
            self.handle(PacketCaught(destination, packet.pack(), packet.hop_limit))

    def receive(self, destination: Address, packet: Packet) -> None:
        if destination == self.address or destination in self.groups:
            self._network.arrived(self, packet.payload)
            if destination == self.address:
                self._report_flow(destination)
        elif self.protocol and packet.hop_limit > 1 and not is_group(destination):
            self.route(destination, Packet(packet.hop_limit - 1, packet.payload))

    def handle(self, event: Event) -> None:
        protocol, now = self.protocol, self._clock.now
        if protocol is None:
            return
        for action in protocol.handle(event, now):
            match action:
                case Send(_, to, channel, frame):
                    self._network.send_frame(self, to, channel, frame)
                case Deliver(destination, packet):
                    self._clock.at(now, self.receive, destination, Packet.unpack(packet))
                case Release(destination, packet):
                    self._clock.at(now, self.route, destination, Packet.unpack(packet))
                case ReadRadio():
                    self._clock.at(now, self.handle, self._network.read_radio(self))
                case Reject():
                    self.rejected += 1
                case SetRoute(destination, next_hop):
                    self.routes[destination] = next_hop
                case DropRoute(destination):
                    del self.routes[destination]
        if self.after_event:
            self.after_event(self)
        if (deadline := protocol.deadline()) < self._wake:
            self._wake = deadline
            self._clock.at(deadline, self._tick, deadline)

    def _tick(self, deadline: float) -> None:
        if deadline == self._wake:
            self._wake = math.inf
            self.handle(Tick())

    def _report_flow(self, destination: Address) -> None:
        if self.protocol and self._clock.now >= self._flows.get(destination, -math.inf):
            self._flows[destination] = self._clock.now + self.protocol.flow_interval
            self.handle(FlowSeen(destination))
