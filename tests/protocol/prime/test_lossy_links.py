"""Link cost, reliable signalling, probing and recovery."""

import pytest

from primed.protocol.contract import FlowSeen, FrameHeard, LinkEvidence, Neighbor, Tick
from primed.protocol.prime.link.quality import Quality
from primed.protocol.prime.messages import HOP, Ack, Gap, MeshRequest, Probe, codec
from tests.simulation import GROUP, Simulation


def quality_after(numbers):
    quality = Quality()
    for number in numbers:
        quality.heard_bundle(number % 256)
    return quality


def test_loss_is_the_share_of_bundle_numbers_that_never_came():
    assert quality_after(range(0, 600, 2)).loss_in == 0.5
    assert quality_after(range(0, 600, 5)).cost > quality_after(range(0, 600, 2)).cost > 2 * HOP


@pytest.mark.parametrize(
    "numbers",
    [
        range(600),
        [*range(9), *range(90, 99)],
        range(200, 209),
        [0, 2, 1, 4, 3, 6, 5],
        [*range(100, 105), *range(145, 150), *range(190, 195)],
    ],
    ids=["wrapping", "away for a while", "met late", "reordered", "away twice"],
)
def test_a_link_that_loses_nothing_in_range_costs_one_hop(numbers):
    assert quality_after(numbers).cost == HOP


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("quality", [{"loss": 0.6}, {"unicast_loss": 0.15}], ids=str)
def test_a_flow_leaves_a_lossy_short_cut_for_a_clean_way_far_round(seed, quality):
    sim = Simulation("ring:12", seed=seed)
    sim.flow(0, 3, seconds=60)
    sim.run(2)
    assert sim.path(0, 3) == [0, 1, 2, 3]
    sim.link(1, 2, **quality)
    sim.run(58)
    assert sim.path(0, 3) == [0, *range(11, 2, -1)]


@pytest.mark.parametrize("seed", range(5))
def test_the_only_path_is_kept_however_weak_it_is(seed):
    sim = Simulation("line:5", seed=seed)
    for node in range(4):
        sim.link(node, node + 1, loss=0.5)
    flow = sim.flow(0, 4, seconds=100)
    sim.run(103)
    assert 1 - len(flow.missing(4)) / 1000 > 0.93 * (1 - 0.5**4) ** 4
    assert sum(sim.report(node).counters["links_lost"] for node in sim.nodes) < 10


@pytest.mark.parametrize("seed", range(5))
def test_multicast_crosses_five_lossy_hops(seed):
    sim = lossy_line(seed, loss=0.2)
    flow = sim.flow(0, GROUP, seconds=30)
    sim.run(32)
    assert len(flow.missing(5)) <= 2
    assert sim.duplicates() == []


def test_the_packets_that_a_break_swallowed_are_fetched_along_the_new_path():
    def lost(**parameters):
        sim = Simulation("ring:8", **parameters)
        sim.join(3)
        flow = sim.flow(0, GROUP, seconds=10, rate=50)
        sim.run(5)
        sim.cut(1, 2)
        sim.run(6)
        return len(flow.missing(3))

    assert lost() == 0 < lost(recovery_time=0)


def test_recovery_is_bounded_in_memory_and_in_asking():
    sim = Simulation("line:2", max_recovery_bytes=100_000)
    sim.join(1)
    sim.flow(0, GROUP, seconds=3, rate=1000, size=1000)
    sim.run(2)
    assert sim.report(0).tables["kept_packets"] == 100_000 // (1028 + 512)
    sim.cut(1, 0, one_way=True)
    sim.cut(0, 1, one_way=True)
    sim.run(0.01)
    sim.link(0, 1, one_way=True)
    sim.run(5)
    assert len(sim.messages(Gap)) == 5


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


def lossy_line(seed, **quality):
    sim = Simulation("line:6", seed=seed)
    for node in range(5):
        sim.link(node, node + 1, **quality)
    sim.join(5)
    sim.run(3)
    return sim


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_is_both_slow_and_lossy_is_given_up_once_at_most(seed):
    sim = lossy_line(seed, loss=0.2, delay_ms=30)
    sim.flow(0, GROUP, seconds=60, rate=5)
    sim.run(60)
    assert sum(sim.report(node).counters["links_lost"] for node in sim.nodes) <= 10


@pytest.mark.parametrize(("rate", "loss"), [(0.3, 0.4), (0.1, 0.2)])
def test_sparse_multicast_crosses_lossy_links(rate, loss):
    lost = 0
    for seed in range(5):
        sim = lossy_line(seed, loss=loss)
        flow = sim.flow(0, GROUP, seconds=40 / rate, rate=rate)
        sim.run(40 / rate)
        lost += len(flow.missing(5))
    assert lost <= 8  # of 200


@pytest.mark.parametrize("seed", range(12))
def test_sources_that_start_together_lose_nothing_while_the_mesh_forms(seed):
    sim = Simulation("grid:4x4", seed=seed)
    sim.join(5, 12, 10, 3)
    sim.run(3)
    flows = {source: sim.flow(source, GROUP, seconds=4, rate=5) for source in (0, 15, 3)}
    sim.run(6)
    for source, flow in flows.items():
        assert not any(flow.missing(member) for member in {5, 12, 10, 3} - {source})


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


def test_a_large_first_packet_rides_in_the_first_ring_alone():
    sim = lossy_line(1, loss=0.35)
    flow = sim.flow(0, 5, seconds=1, size=1000)
    sim.run(3)
    laden = [(frame, request) for frame, request in sim.messages(MeshRequest) if request.cargo]
    assert {(frame.to, request.horizon) for frame, request in laden} == {(None, 3)}
    assert 0 in flow.received(5)


def test_probes_keep_up_with_a_fast_flow_unless_its_link_is_weak():
    def probes(loss):
        sim = Simulation({"topology": {"kind": "line", "nodes": 2}, "medium": {"loss": loss}})
        sim.flow(0, 1, seconds=120, rate=50)
        sim.run(120)
        return len(sim.messages(Probe, since=90))

    assert 2 * probes(0.55) < probes(0.15) == pytest.approx(probes(0), rel=0.2)


def test_a_source_waits_longer_for_an_answer_if_its_first_hop_was_slow():
    def wide_requests(**parameters):
        sim = Simulation(
            {"topology": {"kind": "line", "nodes": 12}, "medium": {"delay_ms": 60}}, **parameters
        )
        sim.flow(0, 11, seconds=3)
        sim.run(3)
        return len({r.id for _, r in sim.messages(MeshRequest) if r.horizon == 32})

    assert wide_requests() == 1 < wide_requests(adaptive_timers=False)
