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


def test_probing_follows_the_flows_rate():
    assert probes_per_second(0.5) <= 0.5 < probes_per_second(10) < probes_per_second(200) < 10


def test_the_radios_acknowledgements_save_the_probes_and_its_failures_prompt_them():
    assert probes_per_second(10, tell=True) == 0
    assert probes_per_second(0.5, tell=False) == pytest.approx(10, abs=1)


def test_a_next_hop_that_is_heard_all_the_time_is_probed_less():
    def probes(**parameters):
        sim = Simulation([(0, 1), (1, 2), (1, 3), (1, 4)], **parameters)
        sim.join(2, 3, 4)
        sim.flow(1, GROUP, seconds=20, rate=20)
        sim.flow(0, 1, seconds=20)
        sim.run(20)
        return sum(frame.sender == 0 for frame, _ in sim.messages(Probe, since=10))

    assert 0 < probes() < probes(overhearing=False) / 2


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


def test_probes_keep_up_with_a_fast_flow_unless_its_link_is_weak():
    def probes(loss):
        sim = Simulation({"topology": {"kind": "line", "nodes": 2}, "medium": {"loss": loss}})
        sim.flow(0, 1, seconds=120, rate=50)
        sim.run(120)
        return len(sim.messages(Probe, since=90))

    assert 2 * probes(0.55) < probes(0.15) == pytest.approx(probes(0), rel=0.2)
