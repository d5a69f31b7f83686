"""Who sends to whom."""

from collections.abc import Iterator
from ipaddress import ip_address
from itertools import permutations
from random import Random

from netns_lab.scenario import schema, teams
from netns_lab.scenario.interfaces import Interfaces
from netns_lab.scenario.names import group_address
from netns_lab.scenario.plan import Flow, Join
from primed.documents import DocumentError

MAX_FLOWS = 10_000
_FIRST_TEAM_GROUPS = {4: ip_address("239.2.0.1"), 6: ip_address("ff05::2:1")}


def draw(
    scenario: schema.Scenario, interfaces: Interfaces, seed: int
) -> tuple[list[Flow], list[Join]]:
    """Each entry has a random stream of its own, so adding one leaves the others as they were."""
    builder, all_teams = _TrafficBuilder(scenario.duration, interfaces, seed), teams.of(scenario)
    for i, flow in enumerate(scenario.flow):
        builder.add_flow(flow, f"flow[{i}]")
    for i, group in enumerate(scenario.group):
        builder.add_group(group, Random(f"{seed} group {i}"), f"group[{i}]")
    teamless = range(all_teams[-1].nodes.stop if all_teams else 0, len(interfaces.nodes.nodes))
    for i, entry in enumerate(scenario.random_flows):
        builder.add_random(entry, teamless, Random(f"{seed} flows {i}"), f"random_flows[{i}]")
    for number, team in enumerate(all_teams):
        builder.add_team(team, number, Random(f"{seed} team {number}"))
    if scenario.all_to_all:
        builder.add_all_to_all(scenario.all_to_all, "all_to_all")
    if sum(flow.count for flow in builder.flows) > schema.MAX_PACKETS:
        raise DocumentError(f"the flows have more than the limit of {schema.MAX_PACKETS:,} packets")
    return builder.flows, builder.members


class _TrafficBuilder:
    def __init__(self, duration: float, interfaces: Interfaces, seed: int) -> None:
        self.flows: list[Flow] = []
        self.members: list[Join] = []
        self._duration = duration
        self._interfaces = interfaces
        self._seed = seed

    def add_flow(self, flow: schema.Flow, at: str) -> None:
        interfaces = self._interfaces
        source, destination = interfaces.all_nodes.pair((flow.source, flow.to), at)
        version = interfaces.version(flow.family, at)
        interfaces.check_end(source, version, at)
        interfaces.check_end(destination, version, at, may_be_outside=True)
        self._add(source, destination, flow, self._window(flow, at), version)

    def add_group(self, group: schema.Group, random: Random, at: str) -> None:
        address = group_address(group.address, f"{at}.address", self._interfaces.versions)
        version = ip_address(address).version
        receivers = self._nodes(group.members, [], random, f"{at}.members")
        self.members += [Join(node, address) for node in receivers]
        sources = self._nodes(group.sources, receivers, random, f"{at}.sources")
        for end in (*receivers, *sources):
            self._interfaces.check_end(end, version, at)
        for source in sources:
            self._add(source, address, group, self._window(group, at), version)

    def add_random(self, entry: schema.RandomFlows, nodes: range, random: Random, at: str) -> None:
        version = self._interfaces.version(entry.family, at)
        for window in _arrivals(entry, *self._window(entry, at), random, at):
            if len(nodes) < 2:
                raise DocumentError(f"{at}: a flow needs two nodes that are in no team")
            source, destination = random.sample(nodes, 2)
            self._add(source, destination, entry, window, version)
            if len(self.flows) > MAX_FLOWS:
                raise DocumentError(f"{at}: more than the limit of {MAX_FLOWS:,} flows")

    def add_all_to_all(self, traffic: schema.Traffic, at: str) -> None:
        count, version = len(self._interfaces.nodes.nodes), self._interfaces.versions[0]
        if len(self.flows) + count * (count - 1) > MAX_FLOWS:
            raise DocumentError(f"{at}: more than the limit of {MAX_FLOWS:,} flows")
        for source, destination in permutations(range(count), 2):
            self._add(source, destination, traffic, self._window(traffic, at), version)

    def add_team(self, team: teams.Team, number: int, random: Random) -> None:
        kind, version = team.kind, self._interfaces.versions[0]
        if kind.sources > kind.nodes or kind.flows >= kind.nodes:
            raise DocumentError(f"{team.at}: {kind.nodes} nodes are too few for that traffic")
        window, address = self._window(kind, team.at), str(_FIRST_TEAM_GROUPS[version] + number)
        if kind.sources:
            self.members += [Join(node, address) for node in team.nodes]
        for source in sorted(random.sample(team.nodes, kind.sources)):
            self._add(source, address, kind, window, version)
        for source in sorted(random.sample(team.nodes[1:], kind.flows)):
            self._add(source, team.nodes[0], kind, window, version)

    def _add(
        self,
        source: int,
        to: int | str,
        traffic: schema.Traffic,
        window: tuple[float, float],
        version: int,
    ) -> None:
        start, stop = window
        if traffic.stagger:
            start += Random(f"{self._seed} stagger {source} {to}").uniform(0, traffic.stagger)
        if traffic.packets:
            stop = min(stop, start + traffic.packets / traffic.rate)
        self.flows.append(Flow(source, to, traffic.rate, traffic.size, start, stop, version))

    def _window(self, traffic: schema.Traffic, at: str) -> tuple[float, float]:
        if traffic.stop is not None and traffic.stop <= traffic.start:
            raise DocumentError(f"{at}.stop: must be after the start, {traffic.start:g}")
        return traffic.start, min(traffic.stop or self._duration, self._duration)

    def _nodes(
        self, wanted: list[schema.Name] | int, taken: list[int], random: Random, at: str
    ) -> list[int]:
        if isinstance(wanted, list):
            return list(dict.fromkeys(self._interfaces.all_nodes.find(name, at) for name in wanted))
        free = sorted(set(range(len(self._interfaces.nodes.nodes))) - set(taken))
        if wanted > len(free):
            raise DocumentError(f"{at}: {wanted} wanted, and only {len(free)} nodes to draw from")
        return sorted(random.sample(free, wanted))


def _arrivals(
    entry: schema.RandomFlows, start: float, stop: float, random: Random, at: str
) -> Iterator[tuple[float, float]]:
    def end(begin: float) -> float:
        if entry.mean_duration is None:
            return stop
        return min(stop, begin + random.expovariate(1 / entry.mean_duration))

    if entry.count is not None and entry.mean_gap is None:
        for _ in range(entry.count):
            begin = start + random.random() / entry.rate  # so that they do not all send at once
            yield begin, end(begin)
    elif entry.mean_gap is not None and entry.count is None:
        begin = start
        while (begin := begin + random.expovariate(1 / entry.mean_gap)) < stop:
            yield begin, end(begin)
    else:
        raise DocumentError(f"{at}: give either `count` or `mean_gap`")
