"""Fewer and cheaper relays of a group's data."""

import pytest

from tests.simulation import GROUP, Simulation


@pytest.mark.parametrize(("members", "frames"), [(2, [(1, 2), (1, 3)]), (3, [(1, None)])])
def test_a_relay_sends_a_copy_each_to_two_neighbours_and_broadcasts_to_more(members, frames):
    sim = Simulation([(0, 1), (1, 2), (1, 3), (1, 4)])
    sim.join(*range(2, 2 + members))
    sim.flow(0, GROUP, seconds=5)
    sim.run(6)
    last = [(f.sender, f.to) for f in sim.frames if not f.control and f.time > 4.85]
    assert sorted(last) == [(0, 1), *frames]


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
