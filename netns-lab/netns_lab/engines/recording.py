"""What happened in a run, as seen by the programs in the nodes and on the medium between them."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import networkx as nx

from netns_lab.engines.snapshots import Snapshot
from netns_lab.scenario.plan import CutFlow, Pair, Plan, SetLinks, Step

SLOT = 0.25  # seconds
DRAIN = 2.0  # how long packets may still arrive after the last is sent

_MARK = b"netnslab"
_STAMP = struct.Struct("!8sII")


class Stamp(NamedTuple):
    """The marker that starts each test packet. It can be found inside any encapsulation."""

    flow: int
    number: int

    def payload(self, size: int) -> bytes:
        return _STAMP.pack(_MARK, *self).ljust(size, b"\0")

    @classmethod
    def all_in(cls, data: bytes) -> Iterator["Stamp"]:
        start = data.find(_MARK)
        while 0 <= start <= len(data) - _STAMP.size:
            yield cls(*_STAMP.unpack_from(data, start)[1:])
            start = data.find(_MARK, start + _STAMP.size)


@dataclass(slots=True)
class Volume:
    frames: int = 0
    bytes: int = 0  # from the IP header

    def add(self, size: int) -> None:
        self.frames += 1
        self.bytes += size


@dataclass(slots=True)
class Recording:
    plan: Plan
    sent: dict[Stamp, float] = field(default_factory=dict)
    arrivals: dict[tuple[int, int], dict[int, float]] = field(  # by flow and node, then by number
        default_factory=lambda: defaultdict(dict)
    )
    duplicates: Counter[int] = field(default_factory=Counter)  # by flow
    transmissions: Counter[int] = field(default_factory=Counter)  # by flow
    control: dict[int, Volume] = field(default_factory=lambda: defaultdict(Volume))  # by node
    total: Volume = field(default_factory=Volume)
    attempts: int | None = None  # transmissions with the radio's retries, where it has any
    airtime: float | None = None  # seconds of transmission, if there is a radio
    control_airtime: float | None = None  # the part of that which signalling took
    # From each time on: the percentage of time for which each node found the channel busy.
    busy: list[tuple[float, list[int]]] = field(default_factory=list)
    control_by_slot: Counter[int] = field(default_factory=Counter)  # bytes
    # For each flow and time slot of sending: the nodes that transmitted its packets, each with its
    # next hop (None for a broadcast).
    hops: dict[tuple[int, int], set[tuple[int, int | None]]] = field(
        default_factory=lambda: defaultdict(set)
    )
    counters: Counter[str] = field(default_factory=Counter)  # the daemons' own, at the end
    snapshots: list[tuple[float, Snapshot]] = field(default_factory=list)
    commands: list[dict[str, Any]] = field(default_factory=list)
    ready_after: float = 0.0  # seconds from the start until every daemon ran
    warmup: float = 0.0
    medium: dict[str, str] = field(default_factory=dict)  # how each impairment was made
    warnings: list[str] = field(default_factory=list)
    # Links that a `CutFlow` has cut, which stay cut.
    _cut_links: set[Pair] = field(default_factory=set)

    def resolve(self, time: float, step: Step) -> Step:
        """Turn a `CutFlow` into a cut of the link that the flow now uses, and add it to the plan.

        Later changes of links are adjusted so that the link stays cut. Other steps pass unchanged.
        """
        if isinstance(step, SetLinks):
            return self._without_cut_links(step)
        if not isinstance(step, CutFlow):
            return step
        plan, now = self.plan, int(time / SLOT)
        paths = (self.path(step.flow, slot) for slot in range(now, -1, -1))
        if (path := next(filter(None, paths), None)) is None:
            self.warnings.append(f"at {time:g} s flow[{step.flow}] had no path to cut")
            return SetLinks({})
        path = [node for node in path if node < len(plan.nodes)]
        a, b = path[len(path) // 2 - 1], path[len(path) // 2]
        ports = [[n for n, port in enumerate(plan.ports) if port.node == end] for end in (a, b)]
        pairs = [
            pair
            for x, y in product(*ports)
            for pair in ((x, y), (y, x))
            if x != y and plan.ports[x].name == plan.ports[y].name and x not in plan.segment_at
        ]
        cut = SetLinks(dict.fromkeys(pairs))
        self._cut_links.update(pairs)
        steps = [(at, cut if planned is step else planned) for at, planned in plan.steps]
        self.plan = replace(
            plan,
            steps=[
                (at, self._without_cut_links(s) if isinstance(s, SetLinks) and at >= time else s)
                for at, s in steps
            ],
            events=sorted([*plan.events, (time, f"cut {plan.nodes[a]} {plan.nodes[b]}")]),
        )
        return cut

    def _without_cut_links(self, step: SetLinks) -> SetLinks:
        return SetLinks({p: None if p in self._cut_links else q for p, q in step.changes.items()})

    def path(self, index: int, slot: int) -> list[int] | None:
        """Return the path that a unicast flow took in a time slot, or None if it was incomplete."""
        flow = self.plan.flows[index]
        graph = nx.DiGraph(hop for hop in self.hops.get((index, slot), ()) if None not in hop)
        if graph and self.plan.segments:
            self._add_hosts(graph, flow.source, int(flow.destination))
        try:
            return list(nx.shortest_path(graph, flow.source, flow.destination))
        except (nx.NodeNotFound, nx.NetworkXNoPath):
            return None

    def _add_hosts(self, graph: nx.DiGraph, source: int, destination: int) -> None:
        """Extend a path to hosts on LANs, by joining each to the mesh node at its end."""
        firsts = {node for node, degree in graph.in_degree if not degree}
        lasts = {node for node, degree in graph.out_degree if not degree}
        graph.add_edges_from((source, node) for node in firsts & self._beside(source))
        graph.add_edges_from((node, destination) for node in lasts & self._beside(destination))

    def _beside(self, host: int) -> set[int]:
        segment = self.plan.segment_at.get(host)
        return {self.plan.ports[port].node for port in segment.ports} if segment else set()

    def arrived(self, time: float, node: int, payload: bytes) -> None:
        stamp = next(Stamp.all_in(payload), None)
        if stamp is None or stamp not in self.sent or node == self.plan.flows[stamp.flow].source:
            return
        arrivals = self.arrivals[stamp.flow, node]
        if stamp.number in arrivals:
            self.duplicates[stamp.flow] += 1
        else:
            arrivals[stamp.number] = time

    def transmitted(
        self, time: float, node: int, to: int | None, size: int, content: bytes, *, control: bool
    ) -> None:
        for stamp in filter(self.sent.__contains__, Stamp.all_in(content)):
            self.transmissions[stamp.flow] += 1
            if not control:
                self.hops[stamp.flow, int(self.sent[stamp] / SLOT)].add((node, to))
        if 0 <= time < self.plan.duration:
            self.total.add(size)
            if control:
                self.control[node].add(size)
                self.control_by_slot[int(time / SLOT)] += size
