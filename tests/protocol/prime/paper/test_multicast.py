from collections import Counter
from ipaddress import ip_network

import pytest

from primed.protocol.prime.messages import MR, Data, MeshAnnouncement, MeshRequest
from primed.protocol.wire import Cargo
from tests.simulation import GROUP, Simulation


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(10))
def test_members_get_every_packet_once_from_a_source_that_is_not_one(seed):
    sim = Simulation("grid:5x5", seed=seed)
    sim.join(4, 12, 20, 24)
    sim.run(5)
    flow = sim.flow(0, GROUP, seconds=20, rate=50)
    sim.run(21)
    assert set(flow.arrivals) == {4, 12, 20, 24}
    for member in flow.arrivals:
        assert sorted(flow.received(member)) == list(range(1000))
        assert flow.delay(member, 0) < 0.5


def test_a_group_works_over_ipv6():
    sim = Simulation("line:4", mesh=ip_network("fd00::/64"))
    sim.join(3, group="ff05::1")
    flow = sim.flow(0, "ff05::1", seconds=5)
    sim.run(6)
    assert flow.received(3) == list(range(50))


def test_a_lone_packet_is_flooded_and_builds_no_mesh():
    sim = Simulation("line:5")
    sim.join(2, 4)
    sim.run(30)
    flow = sim.flow(0, GROUP, seconds=0)
    sim.run(30)
    assert (flow.received(2), flow.received(4)) == ([0], [0])
    assert {request.flags & MR.PERSISTENT for _, request in sim.messages(MeshRequest, 30)} == {0}
    assert [m for _, m in sim.messages(MeshAnnouncement) if m.core] == []


@pytest.mark.parametrize("interval", [1, 5, 7, 10, 13, 16, 40])
def test_a_sparse_source_loses_nothing(interval):
    sim = Simulation("line:7")
    sim.join(0, 6)
    burst = sim.flow(3, GROUP, seconds=2)
    sim.run(2 + interval)
    flow = sim.flow(3, GROUP, seconds=10 * interval, rate=1 / interval)
    sim.run(10 * interval)
    assert burst.missing(0) == burst.missing(6) == flow.missing(0) == flow.missing(6) == []


def test_the_highest_id_wins_among_those_that_stand_together():
    sim = Simulation([(0, 1), (0, 2), (0, 3), (1, 4), (2, 5), (3, 6)])
    sim.join(4, 5, 6)
    sim.flow(0, GROUP, seconds=10)
    sim.run(10)
    assert sim.cores() == [6]
    assert sum(sim.report(node).counters["elections"] for node in sim.nodes) == 3


def test_only_the_mesh_and_the_path_to_it_relay():
    sim = Simulation([(0, 1), (1, 2), (2, 3), (3, 4), (3, 5), (2, 6), (6, 7), (1, 8)])
    sim.join(4, 5)
    sim.flow(0, GROUP, seconds=20)
    sim.run(20)
    relays = Counter(f.sender for f in sim.frames if not f.control and f.time >= 9.95)
    assert relays == {0: 100, 1: 100, 2: 100, 3: 100}
    assert [node for node in sim.nodes if sim.report(node).groups[0].relay] == [3, 5]


def test_announcements_halve_with_each_hop_beyond_the_extended_enclave():
    sim = Simulation("line:8")
    sim.join(0)
    sim.flow(1, GROUP, seconds=200)
    sim.run(9 + 32 * 3)
    heard = Counter(frame.sender for frame, _ in sim.messages(MeshAnnouncement, since=9))
    assert [heard[node] for node in sim.nodes] == [32, 32, 32, 16, 8, 4, 4, 4]


@pytest.mark.parametrize("joiner", [2, 5, 14])
@pytest.mark.parametrize("wait", [10, 17, 21, 25])
def test_a_late_joiner_is_served_within_two_seconds_at_any_distance(joiner, wait):
    sim = Simulation("line:15")
    sim.join(1)
    flow = sim.flow(0, GROUP, seconds=wait + 20)
    sim.run(wait)
    sim.join(joiner)
    sim.run(21)
    assert flow.missing(joiner, since=wait + 2) == flow.missing(1) == []


def test_a_source_without_members_settles_to_a_trickle_yet_serves_the_first_at_once():
    sim = Simulation("line:8")
    flow = sim.flow(0, GROUP, seconds=320)
    sim.run(300)
    assert len([frame for frame in sim.frames if frame.sender == 0 and frame.time > 100]) <= 21
    sim.join(7)
    sim.run(21)
    assert flow.missing(7, since=300) == []


def test_a_member_that_waited_an_hour_in_silence_receives():
    sim = Simulation("line:5")
    sim.join(4)
    sim.run(3600)
    assert sim.frames[-1].time < 2
    flow = sim.flow(0, GROUP, seconds=5)
    sim.run(6)
    assert flow.missing(4) == []


def test_a_branch_is_pruned_when_its_member_leaves():
    sim = Simulation("line:7")
    sim.join(1)
    flow = sim.flow(0, GROUP, seconds=30)
    sim.run(5)
    sim.join(6)
    sim.run(5)
    sim.leave(6)
    sim.run(20)
    assert {f.sender for f in sim.frames if not f.control and f.time > 12} == {0}
    assert flow.missing(6, since=6, until=9.9) == flow.missing(1) == []


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("end", ["leave", "kill", "restart"])
def test_another_member_takes_over_from_a_core_that_goes(end, seed):
    sim = Simulation("grid:4x4", seed=seed)
    members = {3, 12, 15}
    sim.join(*members)
    flow = sim.flow(5, GROUP, seconds=30)
    sim.run(10)
    (core,) = sim.cores()
    getattr(sim, end)(core)
    sim.run(19)
    assert len(sim.cores()) == 1
    for member in members if end == "restart" else members - {core}:
        assert flow.missing(member, since=12, until=28) == []


def test_each_side_of_a_partition_elects_a_core_and_one_yields_when_they_merge():
    sim = Simulation("line:10")
    sim.join(1, 8)
    left, right = sim.flow(0, GROUP, seconds=80), sim.flow(9, GROUP, seconds=80)
    sim.run(10)
    sim.cut(4, 5)
    sim.run(30)
    assert sim.cores() == [1, 8]
    assert left.missing(1, since=12, until=39) == right.missing(8, since=12, until=39) == []
    sim.link(4, 5)
    sim.run(39)
    assert len(sim.cores()) == 1
    assert left.missing(8, since=65, until=78) == right.missing(1, since=65, until=78) == []


@pytest.mark.parametrize("cut", [(0, 1), (1, 2), (2, 3), (3, 4)])
def test_a_break_is_repaired_on_the_way_up_to_the_core_and_on_the_way_down(cut):
    sim = Simulation("ring:9")
    sim.join(2)
    flow = sim.flow(0, GROUP, seconds=20)
    sim.run(2)
    sim.join(4)
    sim.run(8)
    sim.cut(*cut)
    sim.run(11)
    assert flow.missing(2, since=11) == flow.missing(4, since=11) == []
    assert sim.duplicates() == []


def test_a_member_that_hears_data_and_finds_no_core_waits_a_second_and_stands():
    sim = Simulation("line:2")
    sim.join(1)
    sim.run(30)
    sim.inject(1, 0, Data(sim.address(0), sim.address(GROUP), 9, Cargo(1, 0, bytes(28))))
    sim.run(0.9)
    assert sim.cores() == []
    sim.run(0.2)
    assert sim.cores() == [1]


@pytest.mark.parametrize("seed", range(5))
def test_a_source_that_is_also_a_member_brings_about_one_election_and_no_more(seed):
    sim = Simulation("ring:5", seed=seed)
    sim.join(*sim.nodes)
    sim.run(5)
    sim.flow(0, GROUP, seconds=3)
    sim.run(3)
    assert sim.counted("elections") == {0: 1}
