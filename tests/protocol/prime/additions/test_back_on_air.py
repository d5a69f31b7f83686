"""A node returns after a time off the air."""

import pytest

from primed.protocol.contract import BackOnAir
from tests.simulation import GROUP, Simulation

KEYS = pytest.mark.parametrize("keys", [(), [bytes(32)]], ids=["no key", "key"])


@KEYS
@pytest.mark.parametrize("away", [0, 5, 47, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("restarts", [False, True], ids=["carrier", "restart"])
@pytest.mark.parametrize("node", [0, 3, 6])
def test_traffic_resumes_within_three_seconds_of_a_return(node, restarts, away, keys):
    sim = Simulation("line:7", keys=keys)
    sim.join(1, 6)
    flows = [sim.flow(0, to, seconds=away + 20, rate=4) for to in (6, GROUP)]
    sim.run(10)
    around = list(sim.graph()[node])
    for other in around:
        sim.cut(node, other)
    sim.run(away)
    if restarts:
        sim.restart(node)
    for other in around:
        sim.link(node, other)
    sim.hosts[node].handle(BackOnAir())
    sim.run(11)
    assert [flow.missing(6, since=away + 13) for flow in flows] == [[], []]


def test_a_return_to_an_idle_network_goes_no_farther_than_the_neighbours():
    sim = Simulation("grid:4x4")
    sim.hosts[5].handle(BackOnAir())
    sim.run(60)
    assert ({frame.sender for frame in sim.frames}, len(sim.frames)) == ({5}, 4)
    assert sim.state() == {}
