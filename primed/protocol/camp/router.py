"""CAMP behind the contract: groups go to its own rules, and all else to the unicast protocol."""

import dataclasses
from collections import Counter
from functools import partial
from typing import Any

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.camp import cores, forwarding, ways
from primed.protocol.camp.group import Group
from primed.protocol.camp.messages import (
    CORE,
    DUPLEX,
    PUSH,
    SIMPLEX,
    UNICAST_NUMBER,
    AboutWay,
    Data,
    Found,
    Heartbeat,
    Join,
    JoinAck,
    Quit,
    Search,
)
from primed.protocol.camp.node import Node
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.contract import (
    Action,
    Event,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    InterfacesChanged,
    Neighbor,
    PacketCaught,
    ParametersChanged,
    Setup,
)
from primed.protocol.prime.router import Prime
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import VERSION, Cargo

_UNICAST = bytes([VERSION, UNICAST_NUMBER])
_COUNTERS = ("joins_sent", "push_joins_sent", "heartbeats_sent", "ring_searches")


class Camp(Node):
    def __init__(self, setup: Setup, parameters: CampParameters) -> None:
        super().__init__(setup, parameters, Prime(setup, parameters, UNICAST_NUMBER))
        self.counters.update(dict.fromkeys(_COUNTERS, 0))

    @property
    def flow_interval(self) -> float:
        return self.unicast.flow_interval

    def deadline(self) -> float:
        return min(super().deadline(), self.unicast.deadline())

    def handle(self, event: Event, now: float) -> list[Action]:
        self.now = now
        match event:
            case FrameHeard(_, frame) if frame[1:3] != _UNICAST:
                pass
            case PacketCaught(destination) if is_group(destination):
                pass
            case GroupJoined() | GroupLeft():
                pass
            case FrameHeard() | PacketCaught():
                self.consult(event)
                return self.conclude(event)
            case _:
                self.consult(event)
        return super().handle(event, now)

    def notice(self, event: Event) -> None:
        if isinstance(event, ParametersChanged | InterfacesChanged):
            self.tune()
        targets, self.rerouted = self.rerouted, set()
        for group in self.mesh_groups.values() if targets else ():
            ways.follow_routes(self, group, targets)
            if group.core is None and not targets.isdisjoint(self.cores_of(group)):
                self._tend(group)
        self.flush()
        if self.mesh_groups:
            self.after(self.parameters.tick, "tend", self._tend_all)

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if group := self.group(destination):
            starting, group.last_sent = not self.is_source(group, self.now), self.now
            if starting:
                self._tend(group)
            forwarding.originate(self, group, cargo)

    def hear(self, neighbor: Neighbor, sender: Address, message: Any) -> None:
        stray = isinstance(message, AboutWay) and message.target not in self.mesh
        if stray or not is_group(message.destination):
            self.counters["outside_mesh"] += 1
            return
        group = self.mesh_groups.get(message.destination)
        core = group and group.core
        match message:
            case Data() if group:
                forwarding.hear(self, neighbor, group, message)
            case Join() | Heartbeat() if group := self.group(message.destination):
                ways.hear_join(self, neighbor, group, message)
            case JoinAck() if group:
                ways.hear_ack(self, neighbor, group, message)
            case Quit() if group:
                ways.hear_quit(self, neighbor, group, message)
            case Search():
                cores.hear_search(self, message)
            case Found():
                cores.hear_found(self, message)
        if group and group.core and group.core != core:
            self._tend(group)

    def membership_changed(self, group: Address) -> None:
        if state := self.group(group):
            self._tend(state)

    def sweep(self) -> int:
        self.relayed.forget_before(self.now - self.parameters.memory_time)
        return len(self.relayed)

    def report(self, now: float) -> Report:
        ours, theirs = super().report(now), self.unicast.report(now)
        tables, counters = Counter(theirs.tables), Counter(theirs.counters)
        tables.update(ours.tables)
        counters.update(ours.counters)
        return dataclasses.replace(
            theirs, groups=ours.groups, tables=dict(tables), counters=dict(counters)
        )

    def tables(self) -> dict[str, int]:
        return {
            "groups": len(self.mesh_groups),
            "ways": sum(len(group.ways) for group in self.mesh_groups.values()),
            "held_packets": len(self.backlog),
            "relayed_streams": len(self.relayed),
        }

    def groups(self, now: float) -> list[GroupReport]:
        return [self._describe(group, now) for _, group in sorted(self.mesh_groups.items())]

    def _tend_all(self) -> None:
        for group in list(self.mesh_groups.values()):
            self._tend(group)
            if not (group.ways or self.is_hub(group) or self.is_source(group, self.now)):
                del self.mesh_groups[group.address]
        for address in sorted(self.joined - self.mesh_groups.keys()):  # there was no room
            self.membership_changed(address)

    def _widen_search(self, address: Address) -> None:
        if group := self.mesh_groups.get(address):
            self._tend(group)

    def _tend(self, group: Group) -> None:
        since = self.now - self.parameters.stale_time
        group.sources = {a: heard for a, heard in group.sources.items() if heard.last > since}
        if self.is_hub(group) or self.is_source(group, self.now):
            cores.choose(self, group)
        else:
            cores.forget(group)
        ways.keep(self, group, self._needed(group))
        forwarding.release(self, group)
        if 0 < (wait := group.next_search - self.now) < self.parameters.tick:
            self.after(
                wait + 1e-6, ("ring", group.address), partial(self._widen_search, group.address)
            )

    def _needed(self, group: Group) -> set[tuple[int, Address]]:
        hub, needed = self.is_hub(group), set()
        if group.core and group.core not in self.addresses:
            needed.add((DUPLEX if hub else SIMPLEX, group.core))
        elif group.core and hub and group.core in self.cores_of(group):
            needed |= {(CORE, c) for c in self.cores_of(group) if c not in self.addresses}
        if group.address in self.joined:  # a lone packet is not worth a route
            lasting = (
                a for a, s in group.sources.items() if s.last - s.first >= self.parameters.tick
            )
            needed |= {(PUSH, source) for source in lasting}
        return needed

    def _describe(self, group: Group, now: float) -> GroupReport:
        dependents = {n.address for way in group.ways.values() for n in way.dependents}
        to_core = (way for way in group.ways.values() if way.purpose != PUSH)
        core = group.core or next((way.target for way in to_core), None)
        next_hop = self.next_hops.get(core) if core else None
        return GroupReport(
            text(group.address),
            member=group.address in self.joined,
            source=self.is_source(group, now),
            relay=bool(dependents),
            core=text(core) if core else None,
            next_hop=text(next_hop.address) if next_hop else None,
            distance=None,
            children=list(map(text, sorted(dependents))),
            enclave="inside" if self.is_duplex(group) else "fringe",
        )
