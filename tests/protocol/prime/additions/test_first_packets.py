"""A group's first packets need not wait for its mesh."""

import pytest

from primed.protocol.contract import Rates
from primed.protocol.prime.messages import MeshRequest
from tests.simulation import GROUP, PI, Simulation

MEMBERS = 5, 3, 11


def grid(seed=1, **options):
    sim = Simulation("grid:3x4", seed=seed, **options)
    sim.join(*MEMBERS)
    sim.run(3)
    return sim


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rates", [None, Rates(6, 54)])
def test_a_talk_spurt_is_prompt_when_cold_and_after_a_silence(seed, rates):
    sim = grid(seed, rates=rates)
    for _ in range(2):
        flow = sim.flow(0, GROUP, seconds=2, rate=50, size=160)
        sim.run(18)
        assert max(flow.delay(member, n) for member in MEMBERS for n in range(100)) < 0.06
    assert sim.duplicates() == []


@pytest.mark.parametrize("seed", range(4))
def test_a_burst_waits_for_the_mesh_since_no_later_packet_would_show_its_loss(seed):
    sim = grid(seed)
    flow = sim.flow(0, GROUP, seconds=0.001, rate=8000)
    sim.run(2)
    assert [flow.missing(member) for member in MEMBERS] == [[], [], []]


def test_a_stream_that_the_channel_cannot_flood_is_not_flooded():
    sim = grid(rates=PI)
    sim.flow(0, GROUP, seconds=1, rate=100, size=1200)
    sim.run(2)
    assert len({request.id for _, request in sim.messages(MeshRequest) if request.cargo}) == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_burst_that_comes_while_the_mesh_forms_waits_too(seed):
    sim = Simulation("ring:5", seed=seed)
    sim.join(*sim.nodes)
    sim.run(2)
    flows = []
    for packets in (1, 1, 3):  # the last are the fragments of one datagram
        flows += [sim.flow(0, GROUP, seconds=0) for _ in range(packets)]
        sim.run(0.02)
    sim.run(2)
    assert not any(flow.missing(node) for flow in flows for node in range(1, 5))
