"""Whatever a neighbour sends or a program asks for, state and signalling stay bounded."""

from ipaddress import IPv4Address
from random import Random

import msgpack
import pytest

from primed.protocol.addresses import parse
from primed.protocol.prime.messages import (
    MR,
    Ack,
    Data,
    MeshAnnouncement,
    MeshRequest,
    Probe,
    codec,
)
from primed.protocol.wire import Cargo
from tests.simulation import GROUP, Simulation


def absent(number):
    return str(IPv4Address("10.0.1.0") + number)


def test_a_malformed_datagram_is_counted_and_changes_nothing():
    sim = Simulation("line:2")
    good_then_bad = msgpack.packb([1, 1, 7, [[2, sim.address(1), 1, 0], [2, b"bad", 1, 0]]])
    for datagram in (b"", b"\xff" * 100, good_then_bad):
        sim.inject(0, 1, raw=datagram)
    assert sim.report(0).counters["malformed"] == 3
    assert (sim.state(), sim.frames) == ({}, [])


def test_a_neighbour_cannot_offer_a_route_outside_the_mesh():
    sim = Simulation("line:2")
    sim.inject(
        0, 1, MeshAnnouncement(parse("192.0.2.1"), 1, 0), MeshAnnouncement(parse("fd00::1"), 1, 0)
    )
    sim.inject(0, "192.0.2.7", MeshAnnouncement(sim.address(1), 1, 0))
    assert sim.hosts[0].routes == {}
    assert sim.report(0).counters["outside_mesh"] == 3


@pytest.mark.quick_seeds(0, 1)
@pytest.mark.parametrize("seed", range(10))
def test_well_formed_nonsense_neither_crashes_a_node_nor_outlasts_its_sender(seed):
    random = Random(seed)
    sim = Simulation("ring:4", seed=seed)
    sim.join(0, 2)
    flows = [sim.flow(1, 3, seconds=70), sim.flow(1, GROUP, seconds=70)]
    nodes = [sim.address(node) for node in sim.nodes] + [parse(absent(0))]

    def nonsense():
        to, core = random.choice(
            [(random.choice(nodes), None), (parse(GROUP), random.choice(nodes))]
        )
        byte = [random.choice([0, 1, 2, 3, 7, 127, 255]) for _ in range(4)]
        wide = [random.choice([0, 1, 8, 20, 32768, 65535]) for _ in range(2)]
        cargo = Cargo(random.randrange(3), random.choice([0, 5, 2**63]), bytes(28))
        source, other = random.choice(nodes), random.choice(nodes)
        return random.choice(
            [
                MeshAnnouncement(to, *wide, *byte[:3], core, byte[3], (other,)),
                MeshRequest(source, random.randrange(999), to, *byte[:3], wide[0], core, cargo),
                Data(source, to, byte[0], cargo, other, source),
                Probe(),
                Ack(),
            ]
        )

    for _ in range(300):
        sim.inject(random.choice(sim.nodes), random.choice([*sim.nodes, absent(0)]), nonsense())
        sim.run(random.expovariate(30))
    sim.run(120 - sim.now)
    assert flows[0].missing(3, since=50) == flows[1].missing(2, since=50) == []
    assert sim.state() == {}


def test_a_scan_of_the_prefix_is_bounded_and_a_running_flow_goes_on():
    sim = Simulation("line:3", max_destinations=100, request_rate=10, max_held_bytes=20_000)
    flow = sim.flow(0, 2, seconds=10)
    sim.run(2)
    for number in range(1000):
        sim.flow(0, absent(number), seconds=0)
    sim.run(1)
    report = sim.report(0)
    assert 50 <= report.tables["destinations"] <= 100
    assert 0 < report.tables["held_packets"] <= 20_000 // (64 + 28 + 256)
    sim.run(8)
    assert sim.report(0).counters["requests_sent"] <= 20 + 10 * 4
    assert flow.missing(2) == []


def test_the_packets_held_for_one_destination_are_bounded():
    sim = Simulation("line:2", max_held_packets=5)
    sim.flow(0, absent(0), seconds=1, rate=100)
    sim.run(1)
    assert sim.report(0).tables["held_packets"] == 5
    assert sim.report(0).counters["held_overflow"] == 95


def test_neighbours_groups_and_streams_are_bounded():
    sim = Simulation("line:2", max_neighbors=8, max_groups=3, max_streams=10)
    for number in range(50):
        sim.join(0, group=f"239.0.0.{number}")
        cargo = Cargo(number, 0, bytes(28))
        sim.inject(
            0,
            absent(0),
            MeshRequest(parse(absent(0)), number, sim.address(0), 0, 1, 0, cargo=cargo),
        )
        sim.inject(0, absent(number), Probe())
    report = sim.report(0)
    assert len(report.neighbors) == 8
    assert sum(group.member for group in report.groups) == 3
    assert report.tables["requests"] == report.tables["streams"] == 10


def test_relaying_requests_is_rate_limited():
    sim = Simulation("line:2", relay_rate=20)
    for number in range(1000):
        request = MeshRequest(parse(absent(0)), number, parse(absent(1)), MR.PERSISTENT, 9, 0)
        sim.inject(0, absent(0), request)
    sim.run(1)
    assert sum(frame.sender == 0 for frame, _ in sim.messages(MeshRequest)) == 40


def test_a_frame_full_of_probes_gets_one_answer():
    sim = Simulation("line:2")
    sim.inject(0, 1, *[Probe()] * 200)
    sim.run(0)
    assert [codec().decode(frame.content).messages for frame in sim.frames] == [[Ack()]]


def test_streams_that_nobody_listens_to_leave_room_for_a_new_flow():
    sim = Simulation("line:5")
    for number in range(6):
        sim.flow(0, f"239.0.0.{number}", seconds=4, rate=400, size=1316)
    sim.run(1)
    early = sim.flow(0, 4, seconds=1, rate=50)
    sim.run(2.5)
    assert sim.report(0).tables["held_packets"] == 6 * 32
    assert early.missing(4) == []


def test_a_scan_does_not_delay_a_repair():
    sim = Simulation("ring:7")
    flow = sim.flow(0, 3, seconds=8, rate=20)
    sim.run(2)
    for number in range(250):
        sim.flow(0, absent(number), seconds=0)
    sim.run(0.3)
    sim.cut(0, 1)
    sim.run(6)
    assert flow.longest_gap(3) < 0.8


def test_joins_that_the_rate_limit_delays_are_not_given_up():
    sim = Simulation("line:5", request_rate=2)
    groups = [f"239.0.0.{number}" for number in range(20)]
    for group in groups:
        sim.join(0, group=group)
    sim.run(30)
    asked = {r.destination for _, r in sim.messages(MeshRequest) if r.horizon == 32}
    assert asked == set(map(parse, groups))
