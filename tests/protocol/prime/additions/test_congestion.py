"""Yielding under contention. Here every link loses alike, as it does to collisions."""

from itertools import combinations

import pytest

from primed.protocol.contract import LinkEvidence, Neighbor
from primed.protocol.prime.messages import Data, Gap, MeshAnnouncement, Probe, codec
from tests.simulation import GROUP, Simulation

CELL = range(9)


def busy_cell(busy=0.35, loss=0.25, lossy=CELL, weak=(), **parameters):
    """Nine nodes that all hear each other, with unicast flows so that all of them signal."""
    links = [{"between": pair, "loss": loss} for pair in combinations(CELL, 2) if pair[0] in lossy]
    cell = {"kind": "links", "links": list(combinations(CELL, 2))}
    sim = Simulation({"topology": cell, "link": links}, **parameters)
    for pair in weak:
        sim.link(*pair, loss=0.8)
    for node in CELL:
        sim.report_load(node, busy)
        sim.flow(node, (node + 1) % len(CELL), seconds=60, rate=2)
    sim.join(1, 2, 3, 4)
    sim.run(20)
    return sim


def congested(sim):
    return [node for node in sim.nodes if sim.report(node).context["crowded"]]


def data_frames(sim, since):
    frames = (f for f in sim.frames if not f.control and f.time >= since and f.content[0] == 0x94)
    return [(frame, codec().decode(frame.content).messages) for frame in frames]


def test_congestion_is_a_busy_channel_on_which_many_links_lose():
    assert congested(busy_cell()) == list(CELL)
    assert congested(busy_cell(busy=0.05)) == []
    assert congested(busy_cell(loss=0)) == []
    assert set(congested(busy_cell(lossy=[0]))) <= {0}
    assert congested(busy_cell(yielding=False)) == []


def test_a_line_is_never_congested():
    sim = Simulation({"topology": {"kind": "line", "nodes": 5}, "medium": {"loss": 0.25}})
    for node in sim.nodes:
        sim.report_load(node, 0.9)
    sim.flow(0, 4, seconds=30)
    sim.run(30)
    assert congested(sim) == []


def test_congested_nodes_share_frames_send_no_copies_and_do_not_blame_their_links():
    def outcome(yielding):
        sim = busy_cell(yielding=yielding)
        sim.run(38)
        losses = [neighbor.loss_in for neighbor in sim.report(0).neighbors]
        frames = {frame for frame, _ in sim.messages(MeshAnnouncement, since=20)}
        return frames, sum(losses) / len(losses)

    (frames, loss), (frames_before, loss_before) = outcome(True), outcome(False)
    assert len(frames) < len(frames_before) / 2
    assert {frame.to for frame in frames} == {None} != {frame.to for frame in frames_before}
    assert loss < 0.05 < 0.15 < loss_before


def test_a_weak_link_still_shows_in_congestion():
    sim = busy_cell(weak=[(0, 5)])
    sim.run(39)
    worst = max(sim.report(0).neighbors, key=lambda neighbor: neighbor.loss_in)
    assert (worst.address, worst.loss_in > 0.2) == ("10.0.0.6", True)


def test_in_congestion_data_is_broadcast_in_batches_and_bystanders_make_up_for_losses():
    sim = busy_cell()
    flow = sim.flow(0, GROUP, seconds=20, rate=50)
    sim.run(22)
    frames = data_frames(sim, since=25)
    assert {frame.to for frame, _ in frames} == {None}
    assert max(len(messages) for _, messages in frames) > 3
    assert all(isinstance(message, Data) for _, messages in frames for message in messages)
    assert sim.messages(Gap, since=25) == []
    assert len(sim.counted("relays_helped")) >= 4
    assert max(len(flow.missing(member)) for member in (1, 2, 3, 4)) < 0.07 * len(flow.sent)
    assert sim.duplicates() == []


def test_bystanders_keep_quiet_on_a_full_channel():
    sim = busy_cell(busy=0.6)
    sim.flow(0, GROUP, seconds=10)
    sim.run(10)
    assert sim.counted("relays_helped") == {}


def test_congestion_ends():
    sim = busy_cell()
    sim.flow(0, GROUP, seconds=10)
    sim.run(200)
    assert (congested(sim), sim.state()) == ([], {})


@pytest.mark.parametrize(("yielding", "probed"), [(True, False), (False, True)])
def test_a_link_that_the_radio_vouches_for_needs_no_probes(yielding, probed):
    sim = Simulation("line:2", yielding=yielding)
    sim.flow(0, 1, seconds=10, rate=50)
    evidence = LinkEvidence(Neighbor("wlan0", sim.address(1)), delivered=True)
    for _ in range(30):
        sim.run(0.3)
        sim.hosts[0].handle(evidence)
    assert bool(sim.messages(Probe, since=1)) == probed
    sim.cut(0, 1)  # and some drivers never count a failure
    sim.run(0.9)
    assert sim.counted("links_lost") == {0: 1}


def test_two_failures_that_the_radio_reports_end_a_link_unless_it_has_outlived_as_many():
    sim = Simulation("line:2")
    sim.flow(0, 1, seconds=5)
    failure = LinkEvidence(Neighbor("wlan0", sim.address(1)), delivered=False)

    def lost_after(failures):
        sim.run(1)
        for _ in range(failures):
            sim.hosts[0].handle(failure)
        return sim.counted("links_lost").get(0, 0)

    assert [lost_after(failures) for failures in (1, 1, 2, 2, 3)] == [0, 0, 1, 1, 2]
