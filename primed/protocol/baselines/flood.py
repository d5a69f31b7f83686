"""Classic flooding with duplicate detection: the baseline that a mesh has to beat.

Every node broadcasts each packet once, unicast and multicast alike. There is no signalling. It does
not build on `Skeleton`, since its frames name no sender and it carries letters.
"""

import math
from collections import Counter

import msgspec

from primed.protocol.addresses import Address, PrefixSet, is_group, text
from primed.protocol.common.bounds import Hops, Limit
from primed.protocol.common.duplicates import DuplicateFilter
from primed.protocol.contract import (
    Action,
    Channel,
    ControlReceived,
    Deliver,
    Event,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    InterfacesChanged,
    Neighbor,
    Note,
    PacketCaught,
    ParametersChanged,
    Send,
    SendControl,
    Setup,
)
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import (
    U8,
    Cargo,
    Codec,
    FrameError,
    Record,
    WireAddress,
    is_control_payload,
)

_MEMORY = 15.0  # seconds for which a silent source's numbers are kept

NUMBER = 2


class FloodParameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    horizon: Hops = 64
    max_streams: Limit = 4096
    max_groups: Limit = 1024


class Packet(Record, frozen=True, tag=1):
    source: WireAddress
    destination: WireAddress
    hops_left: U8
    cargo: Cargo


class Flood:
    flow_interval = 60.0  # it makes no routes, so there are no flows to hear of

    def __init__(self, setup: Setup, parameters: FloodParameters) -> None:
        self._wire(setup)
        self._parameters = parameters
        self._codec = Codec(NUMBER, [Packet])
        self._boot = setup.random.getrandbits(32)
        self._sent = 0
        self._groups: set[Address] = set()
        self._seen = DuplicateFilter(parameters.max_streams)
        self._sweep = math.inf
        self._counters: Counter[str] = Counter(malformed=0, other_version=0, other_protocol=0)

    def handle(self, event: Event, now: float) -> list[Action]:
        if now >= self._sweep:
            self._seen.forget_before(now - _MEMORY)
            self._sweep = now + _MEMORY if self._seen else math.inf
        match event:
            case FrameHeard(neighbor, frame):
                return self._hear(neighbor, frame, now)
            case PacketCaught(destination, packet):
                return self._originate(self._setup.address, destination, packet)
            case SendControl(source, to, letter):
                return self._originate(source, to or source, letter)  # to oneself means to all
            case InterfacesChanged(setup):
                self._wire(setup)
            case GroupJoined(group) if len(self._groups) < self._parameters.max_groups:
                self._groups.add(group)
            case GroupLeft(group):
                self._groups.discard(group)
            case ParametersChanged(parameters):
                self._parameters = parameters
                self._seen.capacity = parameters.max_streams
        return []

    def deadline(self) -> float:
        return self._sweep

    def report(self, now: float) -> Report:
        groups = [
            GroupReport(text(group), True, False, True, None, None, None, [], "inside")
            for group in sorted(self._groups)
        ]
        return Report([], [], groups, {"streams": len(self._seen)}, dict(self._counters))

    def _wire(self, setup: Setup) -> None:
        self._setup = setup
        self._ours = {setup.address, *setup.aliases}
        self._mesh = PrefixSet.of_hosts(setup.prefixes)

    def _originate(self, source: Address, destination: Address, packet: bytes) -> list[Action]:
        self._sent += 1
        cargo = Cargo(self._boot, self._sent, packet)
        return self._broadcast(Packet(source, destination, self._parameters.horizon - 1, cargo))

    def _hear(self, neighbor: Neighbor, datagram: bytes, now: float) -> list[Action]:
        try:
            frame = self._codec.decode(datagram)
        except FrameError as error:
            self._counters[error.counter] += 1
            return [Note("frame_dropped", error.details(text(neighbor.address)))]
        actions: list[Action] = []
        for packet in frame.messages:
            source, destination, cargo = packet.source, packet.destination, packet.cargo
            if source not in self._mesh or not (is_group(destination) or destination in self._mesh):
                self._counters["outside_mesh"] += 1
            elif source not in self._ours and self._is_new(packet, now):
                arrived = destination in self._ours
                if is_control_payload(cargo.packet):
                    if arrived or destination == source:
                        hops = max(1, self._parameters.horizon - packet.hops_left)
                        to = destination if arrived else None
                        actions.append(ControlReceived(source, to, cargo.packet, hops))
                elif arrived or destination in self._groups:
                    actions.append(Deliver(destination, cargo.packet))
                if packet.hops_left and not arrived:
                    onward = Packet(source, destination, packet.hops_left - 1, cargo)
                    actions += self._broadcast(onward)
        return actions

    def _is_new(self, packet: Packet, now: float) -> bool:
        self._sweep = min(self._sweep, now + _MEMORY)
        return self._seen.add((packet.source, packet.cargo.stream), packet.cargo.number, now)

    def _broadcast(self, packet: Packet) -> list[Action]:
        return [
            Send(interface.name, None, Channel.DATA, frame)
            for interface in self._setup.interfaces
            for frame in self._codec.encode([packet], self._boot, None, interface.frame_size)
        ]
