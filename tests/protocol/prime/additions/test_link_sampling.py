"""On a radio that adapts its rate, routes avoid the links that loss shows to be slow."""

import pytest

from primed.protocol.prime.messages import MeshAnnouncement
from tests.simulation import PI, Simulation


def triangle(seed, **options):
    sim = Simulation([(0, 1), (1, 2), (0, 2)], seed=seed, **options)
    sim.link(0, 2, loss=0.35, unicast_loss=0)
    sim.flow(0, 2, seconds=30)
    sim.run(30)
    return sim


@pytest.mark.parametrize("seed", range(3))
def test_two_short_links_beat_a_long_one(seed):
    assert triangle(seed, rates=PI).path(0, 2) == [0, 1, 2]


def test_only_nodes_near_traffic_repeat_and_only_while_it_lasts():
    def announcements(**options):
        sim = Simulation("line:8", **options)
        sim.flow(0, 1, seconds=20)
        sim.run(100)
        assert sim.signalling(since=35) == []
        assert sim.state() == {}
        return [frame.sender for frame, _ in sim.messages(MeshAnnouncement, since=1)]

    repeated, plain = announcements(rates=PI), announcements()
    assert set(repeated) == set(plain) == {0, 1, 2}
    assert len(repeated) > 2 * len(plain)
