"""Nodes beside a mesh make up for its lost broadcasts."""

from itertools import combinations

import pytest

from primed.protocol.contract import Rates
from tests.simulation import GROUP, PI, Simulation

FIXED = Rates(2, 2)
MEMBERS = 1, 2, 3, 4


def cell(rate=10, size=200, **options):
    topology = {"kind": "links", "links": list(combinations(range(9), 2))}
    sim = Simulation({"topology": topology, "medium": {"loss": 0.25}}, recovery_time=0, **options)
    sim.join(*MEMBERS)
    flow = sim.flow(0, GROUP, seconds=1000 / rate / 2, rate=rate, size=size)
    sim.run(1000 / rate / 2 + 2)
    lost = sum(len(flow.missing(member, since=1)) for member in MEMBERS)
    return sim, lost, sum(sim.counted("relays_helped").values())


def test_they_halve_the_loss_and_cause_no_duplicates():
    sim, lost, helped = cell(rates=FIXED)
    assert 2 * lost < cell(rates=FIXED, spare_relays=False)[1]
    assert 0 < helped < 3 * 500  # of the eight that hear each packet
    assert sim.duplicates() == []


@pytest.mark.parametrize("rates", [PI, None])
def test_they_are_only_for_a_radio_of_one_rate(rates):
    assert cell(rates=rates)[2] == 0


def test_they_keep_quiet_on_a_full_channel():
    assert cell(rate=200, size=1200, rates=FIXED)[2] < cell(rates=FIXED)[2] / 4
