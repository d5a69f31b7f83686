"""Fewer and cheaper relays of a group's data."""

import pytest

from primed.protocol.contract import Rates
from tests.simulation import GROUP, PI, Simulation

COPIES, BROADCAST = [(1, 2), (1, 3), (1, 4)], [(1, None)]


@pytest.mark.parametrize(
    ("options", "loss", "size", "frames"),
    [
        ({}, 0, 200, BROADCAST),
        ({"rates": Rates(2, 2)}, 0.1, 200, BROADCAST),
        ({"rates": PI}, 0, 1000, COPIES),
        ({"rates": PI, "unicast_copies": 2}, 0, 1000, BROADCAST),
        ({"rates": Rates(6, 54)}, 0.15, 200, COPIES),
        ({"rates": PI}, 0.55, 200, BROADCAST),
    ],
)
def test_a_relay_sends_copies_where_they_take_less_airtime(options, loss, size, frames):
    sim = Simulation([(0, 1), (1, 2), (1, 3), (1, 4)], recovery_time=0, **options)
    for member in (2, 3, 4):
        sim.link(1, member, loss=loss, unicast_loss=0)
    sim.join(2, 3, 4)
    sim.flow(0, GROUP, seconds=40, size=size)
    sim.run(41)
    sent = {(f.sender, f.to) for f in sim.frames if not f.control and f.time > 39.5}
    assert sorted(pair for pair in sent if pair[0] == 1) == frames


def test_a_stream_too_heavy_to_broadcast_goes_in_copies_however_weak_the_links_seem():
    sim = Simulation([(0, 1), (0, 2), (0, 3)], rates=PI)
    for member in (1, 2, 3):
        sim.link(0, member, loss=0.55, unicast_loss=0)
    sim.join(1, 2, 3)
    sim.flow(0, GROUP, seconds=6, rate=100, size=1200)
    sim.run(6)
    assert {f.to for f in sim.frames if not f.control and f.time > 5} == {1, 2, 3}


def test_copies_to_a_child_that_has_gone_stop_long_before_it_lapses():
    sim = Simulation("line:2")
    sim.join(0, 1)
    sim.flow(0, GROUP, seconds=10, rate=50)
    sim.run(5)
    sim.kill(1)
    sim.run(5)
    assert 5 < max(f.time for f in sim.frames if not f.control) < 6.2


@pytest.mark.slow
def test_members_move_onto_a_branch_that_is_there_anyway():
    def transmissions(seed, **parameters):
        sim = Simulation("grid:5x5", seed=seed, **parameters)
        sim.join(3, 8, 12, 15)
        sim.flow(0, GROUP, seconds=20)
        sim.run(20)
        return sum(not frame.control for frame in sim.frames if frame.time > 14.95) / 50

    shared = [transmissions(seed) for seed in range(6)]
    assert max(shared) <= 11
    assert sum(shared) < sum(transmissions(seed, shared_branches=False) for seed in range(6))
