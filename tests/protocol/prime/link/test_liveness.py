"""When a link is probed, and when it is given up."""

import pytest

from primed.protocol.contract import FlowSeen, FrameHeard, LinkEvidence, Neighbor, Tick
from primed.protocol.prime.messages import Ack, Probe, codec
from tests.simulation import GROUP, Simulation, lossy_line


def probes_per_second(rate, tell=None):
    sim = Simulation("line:2")
    sim.flow(0, 1, seconds=30, rate=rate)
    while sim.now < 30:
        sim.run(0.1)
        if tell is not None:
            sim.hosts[0].handle(LinkEvidence(Neighbor("wlan0", sim.address(1)), tell))
    return len(sim.messages(Probe, since=10)) / 20


def test_probing_follows_a_slow_flow_and_is_ten_a_second_at_most():
    assert probes_per_second(0.5) <= 0.5
    assert [probes_per_second(rate) for rate in (10, 200)] == pytest.approx([3.3, 9.9], abs=0.3)


def test_the_radios_acknowledgements_save_the_probes_and_its_failures_prompt_them():
    assert probes_per_second(10, tell=True) == 0
    assert probes_per_second(0.5, tell=False) == pytest.approx(10, abs=1)


def test_data_that_comes_back_over_a_link_saves_its_probes():
    def probes(**parameters):
        sim = Simulation("line:3", **parameters)
        sim.flow(0, 2, seconds=20, rate=7)
        sim.run(0.05)
        sim.flow(2, 0, seconds=20, rate=9)
        sim.run(19)
        return len(sim.messages(Probe, since=10))

    assert probes() == 0 < probes(overhearing=False)


@pytest.mark.parametrize("phase", [0, 0.07, 0.14, 0.21])
@pytest.mark.parametrize("one_way", [False, True], ids=["silent", "one-way"])
@pytest.mark.parametrize("answered", [False, True], ids=["alone", "with a flow back"])
def test_a_break_costs_half_a_second_at_most(answered, one_way, phase):
    sim = Simulation("ring:7")
    flow = sim.flow(0, 3, seconds=7, rate=50)
    if answered:
        sim.flow(3, 0, seconds=7, rate=50)
    sim.run(4 + phase)
    sim.cut(1, 2, one_way=one_way)
    sim.run(3)
    assert flow.longest_gap(3) < 0.5
    assert flow.missing(3, since=5, until=6.9) == []


def test_a_link_is_overdue_before_it_is_lost_and_a_short_silence_ends_none():
    sim = Simulation("line:2")
    sim.flow(0, 1, seconds=10, rate=50)
    for silence, lost in ((0.4, {}), (1.5, {0: 1})):
        sim.run(2)
        sim.cut(0, 1)
        sim.run(silence)
        sim.link(0, 1)
        assert sim.counted("links_lost") == lost
    assert sim.counted("links_overdue") == {0: 2}


def test_two_failures_in_a_row_that_the_radio_reports_make_a_link_overdue():
    sim = Simulation("line:2")
    sim.flow(0, 1, seconds=5)
    failure = LinkEvidence(Neighbor("wlan0", sim.address(1)), delivered=False)

    def overdue_after(failures):
        sim.run(1)
        for _ in range(failures):
            sim.hosts[0].handle(failure)
        return sim.counted("links_overdue").get(0, 0)

    assert [overdue_after(failures) for failures in (1, 1, 2, 3)] == [0, 0, 1, 2]
    assert sim.counted("links_lost") == {}


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_is_both_slow_and_lossy_is_given_up_once_at_most(seed):
    sim = lossy_line(seed, loss=0.2, delay_ms=30)
    sim.flow(0, GROUP, seconds=60, rate=5)
    sim.run(60)
    assert sum(sim.report(node).counters["links_lost"] for node in sim.nodes) <= 10


def test_a_node_that_was_kept_waiting_hears_the_answer_before_it_gives_up():
    sim = Simulation("line:2", probe_misses=1, link_cost=False)
    sim.flow(0, 1, seconds=1)
    sim.run(2)
    protocol, neighbor = sim.hosts[0].protocol, Neighbor("wlan0", sim.address(1))
    (sent,) = protocol.handle(FlowSeen(sim.address(1)), sim.now)
    (probe,) = codec().decode(sent.frame).messages
    (ack,) = codec().encode([Ack(probe.id)], sim.prime(1).runtime.boot, None, 1472)
    protocol.handle(FrameHeard(neighbor, ack), sim.now + 1)
    protocol.handle(Tick(), sim.now + 1)
    assert protocol.report(sim.now + 1).counters["links_lost"] == 0
