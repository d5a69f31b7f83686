"""Classic flooding with duplicate detection: the baseline that a mesh has to beat.

Every node broadcasts each packet once, unicast and multicast alike. There is no signalling, so a
frame need not name its sender, and a packet is judged by its own source and destination.
"""

from typing import Annotated, ClassVar

from msgspec import Meta, Struct, structs

from primed.protocol import contract
from primed.protocol.addresses import Address, is_group, text
from primed.protocol.common import RelayQueue, Router
from primed.protocol.common.bounds import Hops, Limit
from primed.protocol.common.unbundled import BasicRuntime
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import U8, Cargo, Record, WireAddress, is_control_payload

NUMBER = 2


class FloodParameters(Struct, frozen=True, forbid_unknown_fields=True):
    jitter: Annotated[float, Meta(ge=0, le=1)] = 0.01
    horizon: Hops = 64
    max_streams: Limit = 4096
    max_groups: Limit = 1024
    period: ClassVar[float] = 15.0  # for which a silent source is remembered. It is no setting


class Packet(Record, frozen=True, tag=1):
    source: WireAddress
    destination: WireAddress
    hops_left: U8
    cargo: Cargo

    def onward(self) -> "Packet":
        return Packet(self.source, self.destination, self.hops_left - 1, self.cargo)


class Flood(Router[FloodParameters]):
    runtime: BasicRuntime

    def __init__(self, setup: contract.Setup, parameters: FloodParameters) -> None:
        runtime = self.runtime = BasicRuntime(setup, parameters, NUMBER, [Packet])
        runtime.names_sender = False
        self._seen = runtime.duplicate_filter("streams", lambda p: p.period)
        self._relays = RelayQueue[Packet](runtime, runtime.broadcast_data)
        runtime.on(contract.FrameHeard, self._hear_frame)
        runtime.on(contract.GroupJoined, lambda event: runtime.join(event.group))
        runtime.on(contract.GroupLeft, lambda event: runtime.groups.discard(event.group))
        runtime.on(
            contract.PacketCaught, lambda e: self._send(runtime.address, e.destination, e.packet)
        )
        # A control payload for all nodes is addressed to its own source.
        runtime.on(
            contract.SendControl, lambda e: self._send(e.source, e.to or e.source, e.payload)
        )

    def report(self, now: float) -> Report:
        groups = [GroupReport(text(g), True, relay=True) for g in sorted(self.runtime.groups)]
        return structs.replace(super().report(now), groups=groups)

    def _send(self, source: Address, destination: Address, packet: bytes) -> None:
        cargo = self.runtime.number(packet)
        self.runtime.broadcast_data(Packet(source, destination, self.parameters.horizon - 1, cargo))

    def _hear_frame(self, heard: contract.FrameHeard) -> None:
        runtime, frame = self.runtime, self.runtime.decode(heard)
        for packet in frame.messages if frame else ():
            source, to, cargo = packet.source, packet.destination, packet.cargo
            if source not in runtime.mesh or not (is_group(to) or to in runtime.mesh):
                runtime.counters["outside_mesh"] += 1
            elif source not in runtime.addresses:
                runtime.sweep_soon()
                if self._seen.add((source, cargo.stream), cargo.number, runtime.now):
                    self._deliver_and_relay(packet)

    def _deliver_and_relay(self, packet: Packet) -> None:
        runtime, source, content = self.runtime, packet.source, packet.cargo.packet
        arrived = packet.destination in runtime.addresses
        if is_control_payload(content):
            if arrived or packet.destination == source:
                hops = max(1, self.parameters.horizon - packet.hops_left)
                to = packet.destination if arrived else None
                runtime.actions.append(contract.ControlReceived(source, to, content, hops))
        elif runtime.is_receiver(packet.destination):
            runtime.actions.append(contract.Deliver(packet.destination, content))
        if packet.hops_left and not arrived:
            if self.parameters.jitter and not runtime.is_full():
                self._relays.add(packet.onward(), runtime.now + runtime.jitter())
            else:
                runtime.broadcast_data(packet.onward())
