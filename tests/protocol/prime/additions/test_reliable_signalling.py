"""Signalling crosses lossy links."""

import pytest

from primed.protocol.prime.messages import MeshRequest
from tests.simulation import GROUP, Simulation, lossy_line


@pytest.mark.parametrize("seed", range(5))
def test_the_only_path_is_kept_however_weak_it_is(seed):
    sim = Simulation("line:5", seed=seed)
    for node in range(4):
        sim.link(node, node + 1, loss=0.5)
    flow = sim.flow(0, 4, seconds=100)
    sim.run(103)
    assert 1 - len(flow.missing(4)) / 1000 > 0.93 * (1 - 0.5**4) ** 4
    assert sum(sim.report(node).counters["links_lost"] for node in sim.nodes) < 10


@pytest.mark.parametrize("seed", range(5))
def test_multicast_crosses_five_lossy_hops(seed):
    sim = lossy_line(seed, loss=0.2)
    flow = sim.flow(0, GROUP, seconds=30)
    sim.run(32)
    assert len(flow.missing(5)) <= 2
    assert sim.duplicates() == []


@pytest.mark.parametrize(("yielding", "rings"), [(False, {(None, 3)}), (True, set())])
def test_a_large_first_packet_rides_in_the_first_ring_at_most(yielding, rings):
    sim = Simulation(
        {"topology": {"kind": "line", "nodes": 6}, "medium": {"loss": 0.35, "unicast_loss": 0}},
        yielding=yielding,
    )
    flow = sim.flow(0, 5, seconds=1, size=1000)
    sim.run(3)
    laden = [(frame, request) for frame, request in sim.messages(MeshRequest) if request.cargo]
    assert {(frame.to, request.horizon) for frame, request in laden} == rings
    assert 0 in flow.received(5)


def test_a_source_waits_longer_for_an_answer_if_its_first_hop_was_slow():
    def wide_requests(**parameters):
        sim = Simulation(
            {"topology": {"kind": "line", "nodes": 12}, "medium": {"delay_ms": 60}}, **parameters
        )
        sim.flow(0, 11, seconds=3)
        sim.run(3)
        return len({r.id for _, r in sim.messages(MeshRequest) if r.horizon == 32})

    assert wide_requests() == 1 < wide_requests(adaptive_timers=False)
