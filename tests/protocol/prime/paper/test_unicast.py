from ipaddress import ip_network

import pytest

from primed.protocol.contract import Survey
from primed.protocol.prime.messages import MA, MR, MeshAnnouncement, MeshRequest, Probe
from primed.protocol.prime.paper.rounds import Round
from tests.simulation import Simulation


def test_a_network_without_traffic_sends_nothing():
    sim = Simulation("grid:4x4")
    sim.run(3600)
    assert sim.frames == []


@pytest.mark.parametrize("mesh", ["10.0.0.0/24", "fd00::/64"])
@pytest.mark.parametrize("seed", range(5))
def test_the_first_packet_crosses_four_hops_in_half_a_second_and_none_is_lost(seed, mesh):
    sim = Simulation("line:5", seed=seed, mesh=ip_network(mesh))
    flow = sim.flow(0, 4, seconds=10, rate=100)
    sim.run(11)
    assert flow.delay(4, 0) < 0.5
    assert flow.received(4) == list(range(1000))


def test_the_first_packet_rides_in_the_request_and_its_answer_needs_no_request():
    sim = Simulation("line:4")
    flow = sim.flow(0, 3, seconds=0)
    while not flow.received(3):
        sim.run(0.0001)
    assert sim.next_hop(0, 3) is None
    reply = sim.flow(3, 0, seconds=0)
    sim.run(1)
    assert (flow.received(3), reply.received(0)) == ([0], [0])
    assert sim.report(3).counters["requests_sent"] == 0


def test_requests_widen_until_they_reach_a_distant_destination():
    sim = Simulation("line:15")
    flow = sim.flow(0, 14, seconds=2)
    sim.run(3)
    sent = [request for frame, request in sim.messages(MeshRequest) if frame.sender == 0]
    assert [request.horizon for request in sent] == [3, 8, 32]
    assert flow.missing(14) == []


def test_nothing_goes_beyond_the_horizon():
    sim = Simulation("line:8", horizon=5)
    flow = sim.flow(0, 7, seconds=5)
    sim.run(10)
    assert flow.received(7) == []
    assert {frame.sender for frame in sim.frames} == {0, 1, 2, 3, 4}


def test_only_the_enclave_and_its_neighbours_announce():
    sim = Simulation("grid:7x7")
    sim.flow(0, 3, seconds=60)
    sim.run(60)
    announcers = {frame.sender for frame, _ in sim.messages(MeshAnnouncement, since=10)}
    assert announcers == {0, 1, 2, 3} | {4, 7, 8, 9, 10}
    assert {frame.sender for frame, _ in sim.messages(Probe, since=10)} == {0, 1, 2}


def test_the_enclave_answers_a_new_source_and_the_answer_is_steered_to_it():
    sim = Simulation([(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (6, 7), (7, 8), (7, 9)])
    sim.flow(0, 3, seconds=20)
    sim.run(10)
    flow = sim.flow(8, 3, seconds=1)
    sim.run(2)
    assert flow.missing(3) == []
    assert {frame.sender for frame, _ in sim.messages(MeshRequest, since=10)} == {5, 6, 7, 8, 9}
    answers = sim.messages(MeshAnnouncement, since=10)
    assert {frame.sender for frame, answer in answers if answer.to_source} == {4, 5, 6, 7}


def test_announcements_for_many_destinations_share_bundles():
    sim = Simulation([(0, 1)] + [(1, leaf) for leaf in range(2, 12)])
    for leaf in range(2, 12):
        sim.flow(0, leaf, seconds=20)
    sim.run(20)
    from_hub = [frame for frame, _ in sim.messages(MeshAnnouncement, since=2) if frame.sender == 1]
    assert len(from_hub) > 3 * len(set(from_hub))


def test_equal_paths_do_not_flap():
    sim = Simulation("grid:4x4")
    sim.flow(0, 15, seconds=120)
    sim.run(10)
    paths = set()
    for _ in range(1000):
        sim.run(0.1)
        paths.add(tuple(sim.path(0, 15)))
    assert [len(path) for path in paths] == [7]


def test_a_feasible_neighbour_repairs_a_break_without_any_request():
    sim = Simulation([(0, 1), (0, 2), (1, 3), (2, 3)])
    flow = sim.flow(0, 3, seconds=10, rate=50)
    sim.run(5)
    sim.cut(0, sim.next_hop(0, 3))
    sim.run(6)
    assert flow.longest_gap(3) < 0.45
    assert sim.messages(MeshRequest, since=5) == []


def test_a_neighbour_request_finds_a_next_hop_that_has_just_come_in_range():
    sim = Simulation([(0, 1), (1, 3), (2, 3)])
    flow = sim.flow(0, 3, seconds=5.5, rate=50)
    sim.run(4)
    sim.cut(0, 1)
    sim.link(0, 2)
    sim.run(2)
    assert sim.path(0, 3) == [0, 2, 3]
    assert [f.sender for f, m in sim.messages(MeshAnnouncement, since=4) if m.flags & MA.LOST] == [
        0
    ]
    assert sim.messages(MeshRequest, since=4) == []
    assert flow.missing(3, since=4.4) == []


@pytest.mark.parametrize("size", [6, 7, 9])
def test_packets_are_held_while_a_request_finds_the_long_way_round(size):
    sim = Simulation(f"ring:{size}")
    flow = sim.flow(0, 3, seconds=10, rate=50)
    sim.run(5)
    sim.cut(*sim.path(0, 3)[1:3])
    sim.run(6)
    assert flow.missing(3, since=5.4) == []  # only what was sent before the break was noticed
    assert flow.longest_gap(3) < 0.8


@pytest.mark.parametrize("fault", ["one way", "broadcast only"])
def test_a_link_that_only_seems_to_work_is_shunned(fault):
    sim = Simulation("ring:5")
    if fault == "one way":
        sim.cut(0, 1, one_way=True)
    else:
        sim.link(0, 1, unicast_loss=1)
    flow = sim.flow(0, 1, seconds=30)
    sim.run(29)
    assert sim.path(0, 1) == [0, 4, 3, 2, 1]
    assert flow.missing(1, since=1, until=28) == []
    assert [n.state for n in sim.report(0).neighbors] == ["unresponsive", "confirmed"]


def test_a_slow_link_is_not_taken_for_a_broken_one():
    sim = Simulation("line:2")
    sim.link(0, 1, delay_ms=150)
    flow = sim.flow(0, 1, seconds=30)
    sim.run(31)
    assert flow.missing(1) == []
    assert sim.report(0).counters["links_lost"] <= 2


@pytest.mark.parametrize("node", [0, 2, 4])
@pytest.mark.parametrize("sequence", [100, 30_000, 65_530])
def test_traffic_resumes_after_a_restart_whatever_the_sequence_number_was(node, sequence):
    sim = Simulation("line:5")
    sim.prime(4).core.own_rounds[sim.address(4)] = Round(sequence, sim.address(4))
    flow = sim.flow(0, 4, seconds=60)
    sim.run(30)
    sim.restart(node)
    sim.run(31)
    assert flow.missing(4, until=29.9) == flow.missing(4, since=31) == []


def test_a_search_for_an_absent_host_settles_to_a_trickle_and_rejects_its_packets():
    sim = Simulation("line:3")
    sim.flow(0, "10.0.0.99", seconds=300, rate=1)
    sim.run(310)
    late = [request for frame, request in sim.messages(MeshRequest, since=100) if frame.sender == 0]
    assert 0 < len(late) <= 21
    assert all(request.flags & MR.THOROUGH and not request.cargo for request in late)
    assert sim.hosts[0].rejected == 300


@pytest.mark.parametrize("interval", [1, 5, 7, 10, 13, 16, 40])
def test_a_sparse_flow_loses_nothing(interval):
    sim = Simulation("line:5")
    flow = sim.flow(0, 4, seconds=10 * interval, rate=1 / interval)
    sim.run(10 * interval)
    assert flow.received(4) == list(range(10))


def test_signalling_stops_two_periods_after_the_traffic_and_then_the_state_goes():
    sim = Simulation("grid:3x3")
    sim.flow(0, 8, seconds=10)
    sim.run(40)
    assert 13 < sim.frames[-1].time < 16.5
    assert sim.state() == {}


def test_a_survey_finds_the_neighbours_on_a_silent_network():
    sim = Simulation("line:4")
    sim.hosts[1].handle(Survey())
    sim.run(1)
    found = [(n.address, n.state) for n in sim.report(1).neighbors]
    assert found == [("10.0.0.1", "confirmed"), ("10.0.0.3", "confirmed")]
