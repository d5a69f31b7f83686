"""Wires CAMP's mechanisms, and reviews each group. Unicast is left to PRIME."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from primed.protocol import contract
from primed.protocol.addresses import Address, is_group, text
from primed.protocol.camp import messages
from primed.protocol.camp.branches import Branches
from primed.protocol.camp.cores import Cores
from primed.protocol.camp.forwarding import Forwarding
from primed.protocol.camp.messages import CORE, DUPLEX, PUSH, SIMPLEX, BranchMessage
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.camp.unicast import UnicastRoutes
from primed.protocol.common.unbundled import BasicRouter, BasicRuntime
from primed.protocol.prime.router import Prime
from primed.protocol.report import GroupReport, Report, add_totals
from primed.protocol.wire import VERSION, Cargo

_UNICAST_MARK = bytes([VERSION, messages.UNICAST_NUMBER])


class Camp(BasicRouter[CampParameters]):
    def __init__(self, setup: contract.Setup, parameters: CampParameters) -> None:
        self.unicast = Prime(setup, parameters, messages.UNICAST_NUMBER)
        runtime = BasicRuntime(setup, parameters, messages.NUMBER, messages.KINDS)
        super().__init__(runtime)
        runtime.counters.update(joins_sent=0, push_joins_sent=0, heartbeats_sent=0, ring_searches=0)
        self._routes = UnicastRoutes(runtime, self.unicast)
        self._branches = Branches(runtime, self._routes, lambda g: self._forwarding.release(g))
        self._cores = Cores(runtime, self._routes, self._branches)
        self._forwarding: Forwarding = Forwarding(runtime, self._branches, self._cores)

    @property
    def flow_interval(self) -> float:
        return self.unicast.flow_interval

    def deadline(self) -> float:
        return min(super().deadline(), self.unicast.deadline())

    def handle(self, event: contract.Event, now: float) -> list[contract.Action]:
        runtime = self.runtime
        runtime.now = now
        match event:
            case contract.FrameHeard(_, frame):
                (self._routes.handle if frame[1:3] == _UNICAST_MARK else runtime.dispatch)(event)
            case contract.PacketCaught(destination):
                (runtime.dispatch if is_group(destination) else self._routes.handle)(event)
            case contract.GroupJoined() | contract.GroupLeft():
                runtime.dispatch(event)
            case _:
                self._routes.handle(event)
                runtime.dispatch(event)
        self._follow_routes()
        self._branches.flush()
        if self._branches.groups:
            runtime.start(self.parameters.tick, self._review_all)
        actions, runtime.actions = runtime.actions, []
        return actions

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if self._branches.add_group(destination):
            if self._forwarding.note_sending(destination):
                self._review(destination)
            self._forwarding.send(destination, cargo)

    def hear(self, message: Any, neighbor: contract.Neighbor, sender: Address) -> None:
        stray = isinstance(message, BranchMessage) and message.target not in self.runtime.mesh
        if stray or not is_group(group := message.destination):
            self.runtime.counters["outside_mesh"] += 1
            return
        core = self._cores.chosen(group)
        self.runtime.dispatch(message, neighbor)
        if self._cores.chosen(group) != core:
            self._review(group)

    def membership_changed(self, group: Address) -> None:
        if self._branches.add_group(group):
            self._review(group)

    def report(self, now: float) -> Report:
        ours, theirs = super().report(now), self.unicast.report(now)
        return add_totals(replace(theirs, groups=ours.groups), ours.tables, ours.counters)

    def describe_groups(self, now: float) -> Iterator[GroupReport]:
        for group in sorted(self._branches.groups):
            branches = self._branches.of(group)
            dependents = {neighbor.address for b in branches for neighbor in b.dependents}
            targets = (branch.target for branch in branches if branch.purpose != PUSH)
            core = self._cores.chosen(group) or next(targets, None)
            next_hop = self._routes.next_hops.get(core) if core else None
            yield GroupReport(
                text(group),
                member=group in self.runtime.groups,
                source=self._forwarding.is_source(group, now),
                relay=bool(dependents),
                core=text(core) if core else None,
                next_hop=text(next_hop.address) if next_hop else None,
                children=list(map(text, sorted(dependents))),
                enclave="inside" if self._branches.is_duplex(group) else "fringe",
            )

    def _follow_routes(self) -> None:
        changed = self._routes.take_changed()
        for group in self._branches.groups if changed else ():
            self._branches.follow_routes(group, changed)
            if not self._cores.chosen(group) and changed & set(self._cores.configured(group)):
                self._review(group)

    def _needs_core(self, group: Address) -> bool:
        return self._branches.needs_all_data(group) or self._forwarding.is_source(group, self.now)

    def _review_all(self) -> None:
        groups = self._branches.groups
        for group in list(groups):
            self._review(group)
            if not (groups[group] or self._needs_core(group)):
                del groups[group]
                self._cores.forget(group)
                self._forwarding.forget(group)
        for group in sorted(self.runtime.groups - groups.keys()):  # there was no room before
            self.membership_changed(group)

    def _review(self, group: Address) -> None:
        """Choose the group's core, keep up our own branches, and send the packets that can go."""
        if group not in self._branches.groups:
            return
        (self._cores.choose if self._needs_core(group) else self._cores.forget)(group)
        self._branches.maintain(group, self._needed_branches(group))
        self._forwarding.release(group)
        if 0 < (wait := self._cores.next_search(group) - self.now) < self.parameters.tick:
            self.runtime.start(wait + 1e-6, self._review, group)  # to search the next ring on time

    def _needed_branches(self, group: Address) -> set[tuple[int, Address]]:
        ours, sources = self.runtime.addresses, self._forwarding.lasting_sources(group)
        needed = {(PUSH, source) for source in sources if group in self.runtime.groups}
        core, duplex = self._cores.chosen(group), self._branches.needs_all_data(group)
        if core and core not in ours:
            needed.add((DUPLEX if duplex else SIMPLEX, core))
        elif duplex and core in (cores := self._cores.configured(group)):  # VII-C
            needed |= {(CORE, other) for other in cores if other not in ours}
        return needed
