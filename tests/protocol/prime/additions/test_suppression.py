"""Counter-based suppression."""

import pytest

from primed.protocol.prime.additions.suppression import Suppression
from tests.simulation import GROUP, Simulation


@pytest.mark.parametrize(("count", "relays"), [(2, 1), (3, 2), (4, 3), (9, 4)])
def test_a_member_that_has_heard_enough_copies_keeps_quiet(count, relays):
    cell = [(a, b) for a in range(5) for b in range(a)]
    broadcasts = {"unicast_copies": 0, "recovery_time": 0, "suppression_wait": 0.08}
    leaves = [(relay, relay + 4) for relay in range(1, 5)]
    sim = Simulation(cell + leaves, suppression="fixed", suppression_count=count, **broadcasts)
    sim.join(0)
    sim.flow(0, GROUP, seconds=20)
    sim.run(2)
    sim.join(5, 6, 7, 8)
    sim.run(18)
    sent = [frame for frame in sim.frames if not frame.control and frame.sender and frame.time > 10]
    assert len(sent) / 100 == pytest.approx(relays, abs=0.15)


def test_the_adaptive_count_is_3_only_while_links_last_a_middling_time():
    sim = Simulation("line:3", suppression="adaptive")
    sim.join(2)
    sim.flow(0, GROUP, seconds=100)
    counts = []
    for time in (15, 50, 95):
        sim.run(time - sim.now)
        (suppression,) = (a for a in sim.prime(1).additions if isinstance(a, Suppression))
        counts.append(suppression.scheme.copies_enough())
    assert counts == [2, 3, 2]
