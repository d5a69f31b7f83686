"""What a node senses of the channel."""

import pytest

from primed.protocol.contract import RadioRead
from primed.protocol.prime.messages import Probe
from tests.simulation import Simulation


def test_contention_is_the_radios_busy_time_or_else_an_estimate_from_the_traffic():
    sim = Simulation("line:3")
    sim.report_load(0, busy=0.6)
    sim.flow(0, 2, seconds=90, rate=50, size=972)
    sim.run(90)
    measured, estimated = sim.report(0).context, sim.report(1).context
    assert (measured["contention_from"], estimated["contention_from"]) == ("radio", "traffic")
    assert measured["contention"] == pytest.approx(0.6, abs=0.01)
    data, probes = 100 * (8000 / 6e6 + 150e-6), 40 * (330 / 6e6 + 150e-6)
    assert estimated["contention"] == pytest.approx(data + probes, rel=0.05)


def test_a_busy_time_that_never_moves_is_not_believed():
    sim = Simulation("line:2")
    sim.network.read_radio = lambda *_: RadioRead("wlan0", 0, 0, 0, (1.0, 8.0))
    sim.flow(0, 1, seconds=20)
    sim.run(20)
    assert sim.report(0).context["contention_from"] == "traffic"


def test_relative_mobility_rises_as_neighbours_come_and_go():
    sim = Simulation("line:2", protocol="carom")
    sim.flow(0, 1, seconds=200)
    sim.run(100)
    assert sim.report(0).context["mobility"] < 0.01
    for visitor in range(30):
        sim.inject(0, f"10.0.1.{visitor}", Probe())
        sim.run(3)
    assert sim.report(0).context["mobility"] == pytest.approx(2 / 3, abs=0.05)
