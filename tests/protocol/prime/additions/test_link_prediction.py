"""With positions and a range, PRIME leaves a link before it breaks."""

import pytest

from primed.protocol.prime.messages import MeshRequest, Place
from tests.simulation import Simulation

# The short way from 0 to 2 is by 1, and the long one is more than a hop from it.
WAYS = [(0, 1), (1, 2), (0, 3), (3, 4), (4, 5), (5, 6), (6, 2)]


def parting(links, speed=10, **options):
    """By their fixes, 0 and 1 are 250 m apart after 5 s."""
    topology = {"kind": "links", "nodes": list(range(7)), "links": links}
    sim = Simulation({"topology": topology}, **options)
    sim.locate(0, 0, 0)
    sim.locate(1, 200, 0, east=speed)
    return sim, sim.flow(0, 2, seconds=15, rate=50)


@pytest.mark.parametrize(("radio_range", "loses"), [(250, False), (0, True)])
def test_a_break_that_is_foreseen_loses_nothing(radio_range, loses):
    sim, flow = parting(WAYS, radio_range=radio_range)
    sim.run(3.9)
    assert sim.path(0, 2) == [0, 1, 2]
    sim.run(1.1)
    sim.cut(0, 1)
    sim.run(11)
    assert bool(flow.missing(2)) == loses
    assert bool(sim.messages(Place)) != loses


def test_a_wrong_guess_loses_nothing_and_the_link_is_taken_back():
    sim, flow = parting(WAYS, radio_range=250)
    sim.run(5)
    assert sim.path(0, 2) == [0, 3, 4, 5, 6, 2]
    sim.run(9)
    assert sim.path(0, 2) == [0, 1, 2]
    assert flow.missing(2, until=13) == []


def test_the_only_link_is_kept_for_one_request():
    sim, flow = parting(WAYS[:2], radio_range=250)
    sim.run(16)
    assert flow.missing(2) == []
    assert sum(frame.sender == 0 for frame, _ in sim.messages(MeshRequest, since=1)) == 1


def test_nodes_that_stand_beyond_the_range_are_left_alone():
    sim, _ = parting(WAYS, speed=0.2, radio_range=100)
    sim.run(15)
    assert sim.counted("breaks_foreseen") == {}


def test_positions_wake_no_idle_network():
    sim = Simulation("line:3", radio_range=250)
    for second in range(10):
        for node in sim.nodes:
            sim.locate(node, 100 * node * second, 0, east=100 * node)
        sim.run(1)
    assert (sim.frames, sim.state()) == ([], {})
