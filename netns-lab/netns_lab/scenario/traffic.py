"""Who sends to whom."""

from collections.abc import Iterator
from ipaddress import ip_address
from random import Random

from netns_lab.plan import Flow, Join
from netns_lab.scenario import schema
from netns_lab.scenario.names import group_address
from netns_lab.scenario.wiring import Wiring
from primed.documents import DocumentError

MAX_FLOWS = 10_000


def draw(scenario: schema.Scenario, wiring: Wiring, seed: int) -> tuple[list[Flow], list[Join]]:
    """Each entry has a random stream of its own, so adding one leaves the others as they were."""
    flows, members, duration, names = [], [], scenario.duration, wiring.nodes
    for i, flow in enumerate(scenario.flow):
        at = f"flow[{i}]"
        source, destination = wiring.everyone.pair((flow.source, flow.to), at)
        version = wiring.version(flow.family, at)
        wiring.check_end(source, version, at)
        wiring.check_end(destination, version, at, may_be_outside=True)
        flows.append(_flow(source, destination, flow, *_window(flow, duration, at), version))

    for i, group in enumerate(scenario.group):
        at, random = f"group[{i}]", Random(f"{seed} group {i}")
        address = group_address(group.address, f"{at}.address", wiring.versions)
        version = ip_address(address).version
        receivers = _nodes(group.members, wiring, [], random, f"{at}.members")
        members += [Join(node, address) for node in receivers]
        sources = _nodes(group.sources, wiring, receivers, random, f"{at}.sources")
        for end in (*receivers, *sources):
            wiring.check_end(end, version, at)
        flows += [_flow(s, address, group, *_window(group, duration, at), version) for s in sources]

    for i, entry in enumerate(scenario.random_flows):
        at, random = f"random_flows[{i}]", Random(f"{seed} flows {i}")
        version = wiring.version(entry.family, at)
        for start, stop in _arrivals(entry, *_window(entry, duration, at), random, at):
            if len(names.nodes) < 2:
                raise DocumentError(f"{at}: a flow needs two nodes")
            source, destination = random.sample(range(len(names.nodes)), 2)
            flows.append(_flow(source, destination, entry, start, stop, version))
            if len(flows) > MAX_FLOWS:
                raise DocumentError(f"{at}: more than the limit of {MAX_FLOWS:,} flows")

    if sum(flow.count for flow in flows) > schema.MAX_PACKETS:
        raise DocumentError(f"the flows have more than the limit of {schema.MAX_PACKETS:,} packets")
    return flows, members


def _flow(
    source: int, to: int | str, traffic: schema.Traffic, start: float, stop: float, version: int
) -> Flow:
    return Flow(source, to, traffic.rate, traffic.size, start, stop, version)


def _window(traffic: schema.Traffic, duration: float, at: str) -> tuple[float, float]:
    if traffic.stop is not None and traffic.stop <= traffic.start:
        raise DocumentError(f"{at}.stop: must be after the start, {traffic.start:g}")
    return traffic.start, min(traffic.stop or duration, duration)


def _nodes(
    wanted: list[schema.Name] | int, wiring: Wiring, taken: list[int], random: Random, at: str
) -> list[int]:
    if isinstance(wanted, list):
        return list(dict.fromkeys(wiring.everyone.find(name, at) for name in wanted))
    free = sorted(set(range(len(wiring.nodes.nodes))) - set(taken))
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
