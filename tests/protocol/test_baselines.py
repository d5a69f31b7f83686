"""ODMRP and PUMA do what their papers say."""

from collections import Counter

import pytest

from primed.protocol.baselines import flood, odmrp, puma
from primed.protocol.wire import Codec
from tests.simulation import GROUP, Simulation

CODECS = {
    odmrp: Codec(odmrp.NUMBER, [flood.Packet, odmrp.Query, odmrp.Reply]),
    puma: Codec(puma.NUMBER, [flood.Packet, puma.Announcement]),
}
# Two equal ways from 0 to 3, and a branch that leads to nobody.
KITE = [(0, 1), (0, 2), (1, 3), (2, 3), (0, 4), (4, 5)]


def senders(sim, module, kind, since=0):
    """How many messages of that kind each node sent."""
    return Counter(
        frame.sender
        for frame in sim.frames
        if frame.time >= since
        for message in CODECS[module].decode(frame.content).messages
        if isinstance(message, kind)
    )


@pytest.mark.parametrize("sources", [1, 4])
def test_in_odmrp_every_source_floods_a_query_every_three_seconds(sources):
    sim = Simulation("grid:3x3", protocol="odmrp")
    sim.join(8)
    for source in range(sources):
        sim.flow(source, GROUP, seconds=29, rate=8)
    sim.run(30)
    assert senders(sim, odmrp, odmrp.Query) == dict.fromkeys(sim.nodes, 10 * sources)


def test_odmrps_forwarding_group_is_the_way_that_replies_took():
    sim = Simulation(KITE, protocol="odmrp")
    sim.join(3)
    flow = sim.flow(0, GROUP, seconds=2.5)
    sim.run(3)
    assert set(senders(sim, odmrp, flood.Packet)) in ({0, 1}, {0, 2})
    assert flow.missing(3) == []


def test_to_odmrp_a_host_is_a_group_of_one():
    sim = Simulation("grid:4x4", protocol="odmrp")
    flow = sim.flow(0, 15, seconds=2.5)
    sim.run(3)
    assert flow.missing(15, since=0.25) == []
    assert len(senders(sim, odmrp, flood.Packet)) == 6


def test_odmrps_forwarding_flag_lasts_three_periods():
    sim = Simulation("line:3", protocol="odmrp")
    sim.join(2)
    sim.flow(0, GROUP, seconds=30, rate=8)
    sim.run(7)
    sim.leave(2)
    sim.run(23)
    last = max(frame.time for frame in sim.frames if frame.sender == 1 and not frame.control)
    assert last == pytest.approx(6 + 9, abs=0.2)


def test_odmrp_repeats_a_reply_that_nobody_is_heard_to_pass_on():
    sim = Simulation("line:3", protocol="odmrp")
    sim.join(2)
    sim.cut(2, 1, one_way=True)
    sim.flow(0, GROUP, seconds=1)
    sim.run(2)
    assert senders(sim, odmrp, odmrp.Reply) == {2: 3}


@pytest.mark.parametrize(("count", "relays"), [(2, 1), (3, 2), (9, 4)])
def test_an_odmrp_forwarder_that_has_heard_enough_copies_keeps_quiet(count, relays):
    cell = [(a, b) for a in range(5) for b in range(a)]
    leaves = [(relay, relay + 4) for relay in range(1, 5)]
    counting = {"suppression": "fixed", "suppression_count": count, "jitter": 0.08}
    sim = Simulation(cell + leaves, protocol="odmrp", **counting)
    sim.join(5, 6, 7, 8)
    sim.flow(0, GROUP, seconds=20)
    sim.run(21)
    sent = senders(sim, odmrp, flood.Packet, since=1)
    assert (sent.total() - sent[0]) / sent[0] == pytest.approx(relays, abs=0.15)


@pytest.mark.parametrize("sources", [0, 4])
def test_in_puma_one_core_announces_every_three_seconds_whatever_the_sources(sources):
    sim = Simulation("grid:3x3", protocol="puma")
    sim.join(2, 6)
    sim.run(10)
    flows = [sim.flow(source, GROUP, seconds=29) for source in (0, 1, 3, 8)[:sources]]
    sim.run(30)
    assert sim.cores() == [6]
    assert senders(sim, puma, puma.Announcement, since=10) == dict.fromkeys(sim.nodes, 10)
    assert [flow.missing(member) for flow in flows for member in (2, 6)] == [[]] * 2 * sources


def test_pumas_mesh_is_every_shortest_path_and_a_source_outside_it_goes_by_parents():
    sim = Simulation([*KITE, (4, 6)], protocol="puma")
    sim.join(0, 3)
    sim.run(5)
    flow = sim.flow(5, GROUP, seconds=2)
    sim.run(3)
    assert senders(sim, puma, flood.Packet) == dict.fromkeys([5, 4, 0, 1, 2, 3], 20)
    assert flow.missing(3) == []


def test_puma_elects_another_core_when_its_own_dies():
    sim = Simulation("line:5", protocol="puma")
    sim.join(1, 3, 4)
    flow = sim.flow(0, GROUP, seconds=40)
    sim.run(10)
    sim.kill(4)
    sim.run(31)
    assert sim.cores() == [3]
    assert flow.missing(1, since=25) == flow.missing(3, since=25) == []


@pytest.mark.parametrize("seed", range(4))
def test_no_echo_brings_pumas_dead_core_back(seed):
    sim = Simulation("grid:5x5", protocol="puma", seed=seed)
    sim.join(0, 4, 20, 24)
    sim.run(5)
    sim.kill(24)
    sim.run(16)
    assert {sim.report(node).groups[0].core for node in range(24)} == {"10.0.0.21"}


def test_pumas_core_takes_up_its_rounds_when_it_joins_again():
    sim = Simulation("line:3", protocol="puma")
    sim.join(2)
    sim.run(1)
    sim.leave(2)
    sim.run(3)
    sim.join(2)
    sim.run(1)
    assert senders(sim, puma, puma.Announcement, since=4)[0] == 1


def test_puma_refuses_unicast():
    sim = Simulation("line:2", protocol="puma")
    sim.flow(0, 1, seconds=1)
    sim.run(2)
    assert (sim.hosts[0].rejected, sim.frames) == (10, [])


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("protocol", ["odmrp", "puma"])
@pytest.mark.parametrize("seed", range(5))
def test_each_recovers_from_breaks_and_restarts_and_then_winds_down(protocol, seed):
    sim = Simulation("grid:4x4", protocol=protocol, seed=seed)
    members = (3, 12, 15)
    sim.join(*members)
    flow = sim.flow(0, GROUP, seconds=60)
    for fault in (lambda: sim.cut(2, 3), lambda: sim.restart(15), lambda: sim.cut(8, 12)):
        sim.run(7 + seed)
        fault()
    sim.run(61 - sim.now)
    for member in members:
        assert flow.missing(member, since=48) == []
        sim.leave(member)
    sim.run(60)
    assert (sim.duplicates(), sim.state()) == ([], {})


@pytest.mark.parametrize("protocol", ["odmrp", "puma"])
def test_their_tables_are_bounded(protocol):
    sim = Simulation("line:2", protocol=protocol, max_destinations=5)
    for group in (f"239.1.1.{n}" for n in range(1, 30)):
        sim.join(0, group=group)
        sim.flow(0, group, seconds=0)
    sim.run(1)
    tables = sim.report(1).tables
    assert tables["sources" if protocol == "odmrp" else "destinations"] == 5
