"""Two nodes have one address."""

import pytest

from primed.protocol.contract import CheckAddress
from tests.simulation import Simulation

KEYS = pytest.mark.parametrize("keys", [(), [bytes(32)]], ids=["no key", "key"])


def test_a_claim_from_our_own_last_life_is_no_conflict():
    sim = Simulation("line:3")
    sim.hosts[0].handle(CheckAddress())
    while not sim.frames:
        sim.run(0.0001)
    sim.restart(0)
    sim.run(5)
    assert sim.counted("address_conflicts") == {}


def twins(shape, first, second, keys):
    """`second` takes the address of `first`. The air gives its unicast to both."""
    sim = Simulation(shape, keys=keys)
    network, twin = sim.network, sim.hosts[second]
    twin.address = sim.address(first)
    sim.restart(second)
    transmit = network.air.transmit

    def to_both(sender, to, *rest, **options):
        for hearer in (first, second) if to == first else (to,):
            transmit(sender, hearer, *rest, **options)

    network.air.transmit = to_both
    sim.run(1)
    return sim


@KEYS
@pytest.mark.parametrize(
    ("second", "traffic"),
    [(1, (0, 5)), (4, (0, 5)), (2, (1, 0)), (5, None)],
    ids=["neighbours", "on the path", "asked for by a common neighbour", "far and idle"],
)
def test_two_nodes_with_one_address_both_report_it(second, traffic, keys):
    sim = twins("line:6", 0, second, keys)
    if traffic:
        sim.flow(*traffic, seconds=10)
    else:
        sim.hosts[0].handle(CheckAddress())
    sim.run(12)
    assert sim.counted("address_conflicts").keys() == {0, second}
    sim.run(100)
    assert sim.signalling(since=60) == []
