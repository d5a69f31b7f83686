"""The papers' adaptive strategies, CAROM and counter suppression, and the baselines."""

import pytest

from primed.protocol.contract import RadioRead
from primed.protocol.prime.additions.suppression import Suppression
from primed.protocol.prime.messages import MeshAnnouncement, MeshRequest, Probe
from tests.simulation import GROUP, Simulation

DIAMOND = [(0, 1), (0, 2), (1, 3), (2, 3)]


@pytest.mark.parametrize("protocol", ["prime-2011", "carom", "flood"])
def test_each_protocol_carries_unicast_and_multicast(protocol):
    sim = Simulation("grid:4x4", protocol=protocol)
    sim.join(3, 12)
    sim.run(5)
    unicast, multicast = sim.flow(0, 15, seconds=10), sim.flow(5, GROUP, seconds=10)
    sim.run(80)
    assert unicast.missing(15) == multicast.missing(3) == multicast.missing(12) == []
    assert (sim.duplicates(), sim.state()) == ([], {})


def test_flooding_sends_each_packet_once_from_each_node_and_never_signals():
    sim = Simulation("grid:4x4", protocol="flood")
    sim.flow(0, GROUP, seconds=1)
    sim.run(2)
    assert sorted(frame.sender for frame in sim.frames) == sorted([*sim.nodes] * 10)
    assert sim.signalling() == []


def test_protocols_ignore_each_other_and_count_it():
    flood, prime = Simulation("line:2", protocol="flood"), Simulation("line:2")
    flood.inject(0, 1, Probe())
    flood.flow(1, 0, seconds=0)
    flood.run(1)
    prime.inject(0, 1, raw=flood.frames[0].content)
    assert flood.report(0).counters["other_protocol"] == 1
    assert prime.report(0).counters["other_protocol"] == 1


def test_the_published_prime_leaves_a_break_without_a_feasible_neighbour_to_later_rounds():
    sim = Simulation("ring:9", protocol="prime-2011")
    flow = sim.flow(0, 3, seconds=30)
    sim.run(10)
    sim.cut(1, 2)
    sim.run(21)
    assert 3 < flow.longest_gap(3) < 11
    assert {request.horizon for _, request in sim.messages(MeshRequest)} == {32}


def test_contention_is_the_radios_busy_time_or_else_an_estimate_from_the_traffic():
    sim = Simulation("line:3")
    sim.report_load(0, busy=0.6)
    sim.flow(0, 2, seconds=90, rate=50, size=972)
    sim.run(90)
    measured, estimated = sim.report(0).context, sim.report(1).context
    assert (measured["contention_from"], estimated["contention_from"]) == ("radio", "traffic")
    assert measured["contention"] == pytest.approx(0.6, abs=0.01)
    assert estimated["contention"] == pytest.approx(100 * (8000 / 6e6 + 150e-6), rel=0.05)


def test_a_busy_time_that_never_moves_is_not_believed():
    sim = Simulation("line:2")
    sim.network.read_radio = lambda *_: RadioRead("wlan0", 0, 0, 0, (1.0, 8.0))
    sim.flow(0, 1, seconds=20)
    sim.run(20)
    assert sim.report(0).context["contention_from"] == "traffic"


@pytest.mark.parametrize(("busy", "relays"), [(0.05, 2), (0.7, 1)])
def test_a_second_next_hop_joins_the_mesh_only_under_light_load(busy, relays):
    sim = Simulation([*DIAMOND, (3, 4)], adaptive_size=True)
    sim.report_load(0, busy)
    sim.join(3)
    sim.flow(4, GROUP, seconds=40)
    sim.run(2)
    sim.join(0)
    sim.run(37)
    assert sum(sim.report(node).groups[0].relay for node in (1, 2)) == relays


@pytest.mark.parametrize(("busy", "lingers"), [(0.05, True), (0.7, False)])
def test_a_mesh_member_outlasts_its_last_child_only_under_light_load(busy, lingers):
    sim = Simulation("line:4", protocol="prime-2011")
    sim.report_load(2, busy)
    sim.join(1)
    sim.flow(0, GROUP, seconds=50)
    sim.run(5)
    sim.join(3)
    sim.run(25)
    sim.leave(3)
    sim.run(20)
    last = max(frame.time for frame in sim.frames if frame.sender == 2 and not frame.control)
    assert (32 < last < 37) if lingers else last < 31.5


def test_a_busy_channel_lengthens_the_wait_for_a_probes_answer():
    def wait(busy):
        sim = Simulation("line:2")
        sim.report_load(0, busy)
        sim.flow(0, 1, seconds=62)
        sim.run(60)
        sim.cut(0, 1)
        sim.run(2)
        first, second, *_ = (frame.time for frame, _ in sim.messages(Probe, since=60))
        return second - first

    assert wait(0.75) == pytest.approx(4 * wait(0), rel=0.1)


@pytest.mark.parametrize("burden", [{"busy": 0.8}, {"queue": 80}])
@pytest.mark.parametrize("burdened", [1, 2])
def test_carom_steers_round_a_busy_or_backed_up_relay(burdened, burden):
    sim = Simulation(DIAMOND, protocol="carom")
    sim.report_load(burdened, **burden)
    sim.flow(0, 3, seconds=30)
    sim.run(29)
    assert sim.path(0, 3) == [0, 3 - burdened, 3]


def test_carom_prefers_the_relay_with_more_feasible_neighbours():
    sim = Simulation([(0, 1), (0, 2), (1, 3), (1, 4), (2, 4), (3, 5), (4, 5)], protocol="carom")
    sim.flow(0, 5, seconds=30)
    sim.run(29)
    assert sim.next_hop(0, 5) == 1  # where the higher id would have chosen 2


def test_relative_mobility_rises_as_neighbours_come_and_go():
    sim = Simulation("line:2", protocol="carom")
    sim.flow(0, 1, seconds=200)
    sim.run(100)
    assert sim.report(0).context["mobility"] < 0.01
    for visitor in range(30):
        sim.inject(0, f"10.0.1.{visitor}", Probe())
        sim.run(3)
    assert sim.report(0).context["mobility"] == pytest.approx(2 / 3, abs=0.05)


def test_with_rvisited_a_member_behind_another_does_not_stand():
    sim = Simulation("line:6", protocol="carom")
    sim.join(2, 4, 5)
    sim.run(10)
    flow = sim.flow(0, GROUP, seconds=10)
    sim.run(11)
    assert [sim.report(node).counters["elections"] for node in (2, 4, 5)] == [1, 0, 0]
    assert flow.missing(5) == []


def test_caroms_announcements_stay_in_the_region_of_interest():
    sim = Simulation("line:8", protocol="carom")
    sim.join(0)
    sim.flow(1, GROUP, seconds=100)
    sim.run(100)
    assert {frame.sender for frame, _ in sim.messages(MeshAnnouncement, since=10)} == {0, 1, 2}


@pytest.mark.parametrize(("count", "relays"), [(2, 1), (3, 2), (4, 3), (9, 4)])
def test_a_member_that_has_heard_enough_copies_keeps_quiet(count, relays):
    cell = [(a, b) for a in range(5) for b in range(a)]
    broadcasts = {"unicast_copies": 0, "recovery_time": 0, "suppression_wait": 0.08}
    leaves = [(relay, relay + 4) for relay in range(1, 5)]
    sim = Simulation(cell + leaves, suppression="fixed", suppression_count=count, **broadcasts)
    sim.join(0)
    sim.flow(0, GROUP, seconds=20)
    sim.run(2)
    sim.join(5, 6, 7, 8)
    sim.run(18)
    sent = [frame for frame in sim.frames if not frame.control and frame.sender and frame.time > 10]
    assert len(sent) / 100 == pytest.approx(relays, abs=0.15)


def test_the_adaptive_count_is_3_only_while_links_last_a_middling_time():
    sim = Simulation("line:3", suppression="adaptive")
    sim.join(2)
    sim.flow(0, GROUP, seconds=100)
    counts = []
    for time in (15, 50, 95):
        sim.run(time - sim.now)
        (suppression,) = (a for a in sim.prime(1).additions if isinstance(a, Suppression))
        counts.append(suppression.scheme.copies_enough())
    assert counts == [2, 3, 2]
