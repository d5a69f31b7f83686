"""LPBR does what its chapter says."""

from itertools import combinations
from math import dist

import pytest

from primed.protocol.addresses import parse
from primed.protocol.common.positions import advanced, distance
from primed.protocol.contract import Fix, LinkEvidence, Neighbor
from primed.protocol.lpbr import messages
from primed.protocol.lpbr.messages import Error, Reply, Request, Vector
from primed.protocol.wire import Codec
from tests.simulation import GROUP, Simulation

CODEC = Codec(messages.NUMBER, messages.KINDS)


def placed(places, without_fix=(), **options):
    """Each is x and y, and perhaps a velocity. Those within 250 m have links, which stay."""
    pairs = combinations(range(len(places)), 2)
    links = [(a, b) for a, b in pairs if dist(places[a][:2], places[b][:2]) <= 250]
    topology = {"kind": "links", "nodes": list(range(len(places))), "links": links}
    sim = Simulation({"topology": topology}, protocol="lpbr", **options)
    for node, place in enumerate(places):
        if node not in without_fix:
            sim.locate(node, *place)
    return sim


def sent(sim, kind, since=0):
    return [
        (frame.sender, message)
        for frame in sim.signalling(since)
        for message in CODEC.decode(frame.content).messages
        if isinstance(message, kind)
    ]


# The relay 1 leaves the range of both ends after 15 s. By then 2, which begins in range of the
# source alone, has come between them. It is on no path yet, so it tells its vector by way of 3.
CHANGING = [(0, 0), (200, 0, 0, -10), (120, 200, 6, -10), (330, 210), (400, 0)]


def relay_leaves(sim):
    flow = sim.flow(0, 4, seconds=20)
    sim.run(15)
    for a, b in ((0, 1), (1, 4)):
        sim.cut(a, b)
    sim.link(2, 4)
    sim.run(4.95)  # the end of the flow would bring on one more prediction
    return flow


def test_a_request_gathers_the_vector_of_each_node_that_it_passes():
    sim = placed([(0, 0), (200, 0, 3, -4), (400, 0), (600, 0)], without_fix=[2])
    sim.flow(0, 3, seconds=0)
    sim.run(1)
    sender, request = sent(sim, Request)[-1]
    fixes = [(0, 0, 0, 0), (0, 17986, 300, -400), None]
    assert sender == 2
    assert [v.address for v in request.vectors] == [sim.address(node) for node in range(3)]
    assert [v.fix for v in request.vectors] == [f and pytest.approx(f, abs=5) for f in fixes]


def test_the_destination_predicts_a_path_that_did_not_exist_and_nobody_floods():
    sim = placed(CHANGING)
    flow = relay_leaves(sim)
    assert sent(sim, Request, since=1) == []
    assert sim.counted("predicted_paths") == {0: 1}
    assert sim.carriers(flow)[-1] == [0, 2]
    assert flow.longest_gap(4) < 0.4


@pytest.mark.parametrize(
    "options", [{"prediction": False}, {"without_fix": [4]}, {"without_fix": range(5)}]
)
def test_without_prediction_or_a_fix_it_routes_by_discovery_alone(options):
    sim = placed(CHANGING, **options)
    flow = relay_leaves(sim)
    assert (sim.counted("discoveries"), sim.counted("predictions")) == ({0: 2}, {})
    assert flow.missing(4, since=15.7) == []


def test_a_wrong_prediction_draws_an_error_and_the_source_floods():
    sim = placed(CHANGING)
    sim.network.clock.at(15, sim.cut, 0, 2)
    sim.network.clock.at(15, sim.link, 0, 3)
    flow = relay_leaves(sim)
    assert [sender for sender, error in sent(sim, Error) if error.of_reply] == [2]
    assert (sim.counted("predictions_failed"), sim.counted("discoveries")) == ({4: 1}, {0: 2})
    assert flow.missing(4, since=16) == []


def test_no_time_of_day_crosses_the_air():
    sim = placed(CHANGING)
    for host in sim.hosts:
        stack, ahead = host.stack.top, 1000.0 * host.node
        handle, deadline = stack.handle, stack.deadline
        stack.handle = lambda event, now, h=handle, d=ahead: h(event, now + d + 1e-9)
        stack.deadline = lambda due=deadline, d=ahead: due() - d
        sim.locate(host.node, *CHANGING[host.node])
    relay_leaves(sim)
    assert (sim.counted("predicted_paths"), sim.counted("discoveries")) == ({0: 1}, {0: 1})


def test_lpbr_m_uses_its_disjoint_paths_shortest_first_before_it_floods():
    ways = [(0, 1), (1, 7), (0, 2), (2, 3), (3, 7), (0, 4), (4, 5), (5, 6), (6, 7)]
    topology = {"kind": "links", "nodes": list(range(8)), "links": ways}
    sim = Simulation({"topology": topology}, protocol="lpbr", multipath=True)
    flow, used = sim.flow(0, 7, seconds=9), []
    for link in ((1, 7), (2, 3), (6, 7)):
        sim.run(2.95)
        used.append(sim.carriers(flow)[-2])
        assert sim.counted("requests_sent") == {0: 1}
        sim.cut(*link)
    assert used == [[0, 1], [0, 2, 3], [0, 4, 5, 6]]


def test_lpbr_m_takes_no_two_paths_through_one_node():
    sim = Simulation([(0, 1), (1, 2), (1, 3), (2, 4), (3, 4)], protocol="lpbr", multipath=True)
    sim.flow(0, 4, seconds=0)
    sim.run(1)
    assert sum(sender == 4 for sender, _ in sent(sim, Reply)) == 1


@pytest.mark.parametrize(("variant", "relay"), [("r-mlpbr", 3), ("nr-mlpbr", 2)])
def test_only_r_mlpbr_predicts_a_path_by_way_of_another_receiver(variant, relay):
    places = [(0, 0), (200, 0, 0, -10), (200, 100), (200, 140), (400, 0)]
    sim = placed(places, multicast=variant)
    for slower, delay in ((2, 12), (3, 24)):
        sim.link(slower, 4, delay_ms=delay)
    sim.join(3, 4)
    sim.run(0.5)
    flow = sim.flow(0, GROUP, seconds=20)
    sim.run(15)
    assert set(sim.carriers(flow)[-2]) == {0, 1}
    sim.cut(1, 4)
    sim.run(5.5)
    assert set(sim.carriers(flow)[-1]) == {0, relay}
    assert sim.counted("discoveries") == {0: 1}


def test_a_tree_sends_each_packet_once_over_each_link_and_follows_joins_and_leaves():
    sim = Simulation([(0, 1), (1, 2), (1, 3), (3, 4), (0, 5)], protocol="lpbr")
    sim.join(2)
    flow = sim.flow(0, GROUP, seconds=9)
    sim.run(3)
    sim.join(4)
    sim.run(2.95)
    assert sorted(sim.carriers(flow)[-1]) == [0, 1, 1, 3]
    sim.leave(4)
    sim.run(4)
    assert sorted(sim.carriers(flow)[-1]) == [0, 1]
    assert flow.missing(2) == flow.missing(4, since=3.3, until=5.9) == []


def test_a_short_cut_that_works_one_way_is_left_out():
    sim = Simulation("line:4", protocol="lpbr")
    sim.link(0, 2, one_way=True)
    flow = sim.flow(0, 3, seconds=5)
    sim.run(6)
    assert flow.missing(3) == []


def test_a_one_way_radio_does_not_hide_a_cable_to_the_same_neighbour():
    cable = {"between": [0, 1], "interface": "eth0"}
    for delays in ((5, 0), (0, 5)):
        sim = Simulation(
            {"topology": {"kind": "line", "nodes": 2}, "link": [cable]}, protocol="lpbr"
        )
        for name, delay in zip(("wlan0", "eth0"), delays, strict=True):
            sim.link(0, 1, on=name, delay_ms=delay)
        sim.cut(1, 0, one_way=True)
        flow = sim.flow(0, 1, seconds=3)
        sim.run(4)
        assert flow.missing(1) == []


def test_a_receiver_that_the_first_flood_misses_is_soon_found():
    sim = Simulation("line:5", protocol="lpbr")
    sim.join(1, 4)
    sim.run(1)
    sim.cut(3, 4)
    flow = sim.flow(0, GROUP, seconds=5)
    sim.run(0.1)
    sim.link(3, 4)
    sim.run(6)
    assert flow.missing(4, since=2.3) == []


def test_where_the_radio_reports_a_long_queue_is_no_break_and_three_failures_are():
    sim = Simulation("line:2", protocol="lpbr")
    flow = sim.flow(0, 1, seconds=9)
    sim.run(1)
    sim.hosts[0].handle(LinkEvidence(Neighbor("wlan0", sim.address(1)), delivered=True))
    sim.link(0, 1, delay_ms=400)
    sim.run(5)
    assert (sim.counted("links_lost"), flow.missing(1, until=5)) == ({}, [])
    sim.cut(0, 1)
    sim.run(0.15)
    for _ in range(3):
        sim.hosts[0].handle(LinkEvidence(Neighbor("wlan0", sim.address(1)), delivered=False))
    assert sim.counted("links_lost") == {0: 1}


def test_an_absent_host_draws_rejections_and_few_floods():
    sim = Simulation("line:3", protocol="lpbr")
    sim.flow(0, "10.0.0.99", seconds=60)
    sim.run(64)
    assert sim.hosts[0].rejected == 600
    assert sim.counted("requests_sent")[0] <= 11


@pytest.mark.parametrize(
    ("a", "b", "metres"),
    [
        (Fix(51.5, -0.001), Fix(51.5, 0.001), 138.4),
        (Fix(-17, 179.999), Fix(-17, -179.999), 212.7),
        (Fix(70, 20), Fix(70.001, 20), 111.2),
    ],
)
def test_distances_hold_anywhere_on_earth(a, b, metres):
    assert distance(a, b) == pytest.approx(metres, abs=0.1)
    moved = advanced(a._replace(east=3, north=-4), 60)
    assert distance(a, moved) == pytest.approx(300, abs=0.1)


def test_its_tables_floods_and_held_packets_are_bounded():
    limits = {"max_destinations": 10, "max_neighbors": 4, "max_held_packets": 5}
    sim = Simulation("line:2", protocol="lpbr", relay_rate=20, request_rate=2, **limits)
    sim.join(0)
    for n in range(200):
        far, near = parse(f"10.0.1.{n}"), parse(f"10.0.2.{n % 3 if n < 100 else n}")
        vectors = Vector(far, False, (0, 0, 0, 0)), Vector(near, False, None)
        raw = CODEC.encode([Request(far, parse(GROUP), n, vectors)], 7, None, 1472)[0]
        sim.inject(0, 1, raw=raw)
        sim.flow(1, f"10.0.3.{n}", seconds=0.1, rate=100)
    sim.run(0.4)
    assert (sim.report(0).tables["sources"], sim.report(0).tables["neighbors"]) == (10, 4)
    assert (sim.report(1).tables["destinations"], sim.report(1).tables["held_packets"]) == (10, 50)
    assert sum(sender == 0 for sender, _ in sent(sim, Request)) == 40
    assert sim.counted("requests_sent") == {1: 4}
    sim.run(120)
    assert sim.state() == {}
