"""LPBR behind the contract: each event and message goes to the rule that it belongs to."""

import dataclasses
from typing import Any

from primed.protocol.addresses import Address
from primed.protocol.common.positions import TimedFix
from primed.protocol.contract import (
    BackOnAir,
    Event,
    LinkEvidence,
    Located,
    Neighbor,
    ParametersChanged,
    Setup,
    Survey,
)
from primed.protocol.lpbr import discovery, forwarding, hops, receiver, source, status
from primed.protocol.lpbr.messages import Ack, Call, Data, Error, Probe, Reply, Request
from primed.protocol.lpbr.node import Node
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import Cargo

_MEMORY = 5  # periods for which an idle flow or link is kept


class Lpbr(Node):
    def __init__(self, setup: Setup, parameters: LpbrParameters) -> None:
        super().__init__(setup, parameters)
        self.counters.update(dict.fromkeys(status.COUNTERS, 0))

    def notice(self, event: Event) -> None:
        match event:
            case LinkEvidence(neighbor, delivered):
                hops.hear_radio(self, neighbor, delivered=delivered)
            case Located(fix):
                self.located = TimedFix(fix, self.now) if fix else None
            case Survey() if self.request_limit.allows(self.now):
                self.broadcast(Probe(0))
            case BackOnAir():
                for group in sorted(self.joined):
                    discovery.call(self, group)
            case ParametersChanged():
                self.tune()

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if destination not in self.addresses:
            source.originate(self, destination, cargo)

    def hear(self, neighbor: Neighbor, sender: Address, message: Any) -> None:
        vectors = getattr(message, "vectors", ())
        named = (*getattr(message, "path", ()), *(vector.address for vector in vectors))
        if not all(map(self.is_node, named)):
            self.counters["outside_mesh"] += 1
            return
        match message:
            case Data():
                forwarding.hear(self, neighbor, message)
            case Probe():
                hops.hear_probe(self, neighbor, message)
            case Ack():
                hops.hear_ack(self, neighbor, message)
            case Reply() | Error():
                hops.hear_routed(self, neighbor, message)
            case Request() if discovery.is_credible(self, neighbor, message):
                if first := discovery.is_first(self, message):
                    discovery.relay(self, message)
                if self.wants(message.destination):
                    receiver.hear_request(self, message, first=first)
            case Call() if discovery.is_first(self, message):
                discovery.relay(self, message)
                source.hear_call(self, message)

    def arrive(self, message: Reply | Error) -> None:
        if isinstance(message, Reply):
            source.hear_reply(self, message)
        elif message.of_reply:
            receiver.hear_error(self, message)
        else:
            source.hear_error(self, message)

    def membership_changed(self, group: Address) -> None:
        if group in self.joined:
            discovery.call(self, group)

    def sweep(self) -> int:
        since = self.now - _MEMORY * self.parameters.period
        self.links = {address: link for address, link in self.links.items() if link.touched > since}
        self.receiving = {key: f for key, f in self.receiving.items() if f.touched > since}
        for flow in [flow for flow in self.sending.values() if flow.last_sent <= since]:
            source.forget(self, flow)
        return len(self.links) + len(self.receiving) + len(self.sending)

    def report(self, now: float) -> Report:
        neighbors, routes = status.neighbors(self, now), status.routes(self, now)
        return dataclasses.replace(super().report(now), neighbors=neighbors, routes=routes)

    def tables(self) -> dict[str, int]:
        return {
            "neighbors": len(self.links),
            "destinations": len(self.sending),
            "sources": len(self.receiving),
            "vectors": sum(len(flow.fixes) for flow in self.receiving.values()),
            "held_packets": len(self.backlog),
            "waiting": len(self.unacknowledged),
        }

    def groups(self, now: float) -> list[GroupReport]:
        return status.groups(self)
