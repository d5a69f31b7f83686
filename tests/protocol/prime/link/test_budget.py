"""Signalling keeps to its share of a radio's airtime."""

from itertools import combinations

import pytest

from primed.protocol.contract import Rates
from primed.protocol.prime.link import airtime
from primed.protocol.prime.messages import MeshRequest, Probe
from tests.simulation import GROUP, PI, Simulation

CELL = range(12)


def busy_cell(**options):
    """Twelve nodes that all hear each other, over links that lose as they do to collisions."""
    cell = {"kind": "links", "links": list(combinations(CELL, 2))}
    sim = Simulation({"topology": cell, "medium": {"loss": 0.25}}, **options)
    sim.join(1, 2, 3, 4)
    for node in CELL:
        sim.flow(node, (node + 1) % len(CELL), seconds=50)
    sim.flow(0, GROUP, seconds=50, rate=20)
    sim.run(50)
    return sim


def share_of_time(sim, since=20):
    seconds = sum(
        airtime.of_broadcast(len(f.content), PI)
        if f.to is None
        else airtime.of_unicast(len(f.content), PI, 0.25)
        for f in sim.signalling(since)
    )
    return seconds / (sim.now - since)


@pytest.mark.slow
@pytest.mark.slow
def test_a_crowd_keeps_near_its_share_and_says_that_it_is_held_back():
    held, free = busy_cell(rates=PI), busy_cell(rates=PI, yielding=False)
    assert share_of_time(held) < 0.06 < 0.15 < share_of_time(free)
    assert any(held.report(node).context["crowded"] for node in CELL)
    assert not any(free.report(node).context["crowded"] for node in CELL)
    assert all(len(flow.missing(n + 1, since=5)) < 20 for n, flow in enumerate(held.streams[:11]))
    held.run(100)
    assert held.state() == {}


@pytest.mark.parametrize(
    ("options", "held_back"),
    [({}, False), ({"rates": Rates(54, 54)}, False), ({"channel_mbps": 0.25}, True)],
    ids=["no radio", "a fast radio", "a slow one that the user names"],
)
def test_probes_wait_only_where_they_are_dear(options, held_back):
    sim = Simulation("line:2", **options)
    sim.flow(0, 1, seconds=40, rate=10)
    sim.run(40)
    per_second = len(sim.messages(Probe, since=30)) / 10
    assert (0.3 < per_second < 2.5) if held_back else (3 < per_second < 4)


def test_a_request_is_copied_over_a_lone_weak_link_but_not_to_a_crowd():
    def copies(links):
        topology = {"kind": "links", "links": [*links, (1, 99)]}
        sim = Simulation({"topology": topology, "medium": {"loss": 0.45}}, rates=Rates(6, 54))
        sim.flow(0, 1, seconds=30)
        sim.run(20)
        sim.kill(sim.number("99"))
        sim.flow(0, sim.number("99"), seconds=1)
        sim.run(1)
        return sum(frame.to is not None for frame, _ in sim.messages(MeshRequest, since=20))

    assert copies([(0, 1)]) > 0 == copies(list(combinations(range(20), 2)))


def hub(**options):
    """Node 0 has ten neighbours, and a way round the link to its next hop."""
    sim = Simulation([*((0, n) for n in range(1, 11)), (1, 11), (2, 12), (12, 11)], **options)
    sim.join(sim.number("11"))
    sim.run(3)
    return sim, sim.number("11")


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("upward", [False, True], ids=["from the core", "to the core"])
def test_a_small_share_does_not_delay_the_repair_of_a_fast_stream(upward, one_way):
    sim, far = hub(rates=PI)
    sim.join(0)
    source, member = (0, far) if upward else (far, 0)
    sim.flow(far, GROUP, seconds=1)  # which makes it the core
    sim.run(1)
    flow = sim.flow(source, GROUP, seconds=14, rate=50, size=160)
    sim.run(10)
    assert sim.cores() == [far]
    hop = sim.next_hop(0, GROUP)
    sim.cut(*((0, hop) if upward else (hop, 0)), one_way=one_way)
    sim.run(4)
    assert flow.longest_gap(member) < 0.5


def test_a_fast_flows_probes_leave_the_budget_to_others():
    sim, far = hub(rates=PI)
    sim.flow(0, far, seconds=40, rate=50)
    sim.run(39)
    assert len(sim.messages(Probe, since=32)) > 100
    assert not sim.report(0).context["crowded"]
