"""Faults from the field that are the protocol's to handle."""

from ipaddress import IPv4Address

import pytest

from primed.protocol.addresses import parse
from primed.protocol.contract import ParametersChanged
from primed.protocol.prime.messages import Data, MeshAnnouncement
from primed.protocol.prime.parameters import Parameters
from primed.protocol.wire import Cargo
from tests.simulation import GROUP, Simulation

KEYS = pytest.mark.parametrize("keys", [(), [bytes(32)]], ids=["no key", "key"])


@pytest.mark.parametrize("fault", [{"loss": 1}, {"unicast_loss": 1}], ids=["one-way", "no unicast"])
def test_a_half_working_link_is_avoided_and_the_reason_shown(fault):
    sim = Simulation("ring:5")
    sim.link(0, 1, one_way=True, **fault)
    flow = sim.flow(0, 2, seconds=20)
    sim.run(20)
    assert (sim.path(0, 2), flow.missing(2, since=3)) == ([0, 4, 3, 2], [])
    bad = next(n for n in sim.report(0).neighbors if n.address == "10.0.0.2")
    assert (bad.state, "one-way, or loses unicast" in bad.problem) == ("unresponsive", True)
    (route,) = (r for r in sim.report(0).routes if r.destination == "10.0.0.3")
    assert {offer.neighbor: offer.reason for offer in route.offers} == {
        "10.0.0.5": "the only offer that is usable and free of loops",
        "10.0.0.2": "it answers no probe",
    }


@pytest.mark.slow
@KEYS
def test_thirty_nodes_in_one_lossy_cell_all_start_a_flow_at_once(keys):
    links = [(a, b) for a in range(30) for b in range(a)]
    sim = Simulation(
        {"topology": {"kind": "links", "links": links}, "medium": {"loss": 0.3}},
        keys=keys,
    )
    running = sim.flow(0, 15, seconds=14)
    sim.run(4)
    flows = {
        (node + 7) % 30: sim.flow(node, (node + 7) % 30, seconds=10, rate=2) for node in sim.nodes
    }
    sim.run(11)
    assert len(running.missing(15)) <= 7  # the link alone loses one in a hundred
    assert sum(len(flow.missing(to)) for to, flow in flows.items()) < 0.05 * 600
    assert sum(frame.size for frame in sim.signalling(since=4)) / 30 / 11 < 20_000
    assert sum(frame.size for frame in sim.signalling(since=9)) / 30 / 6 < 4_000


@pytest.mark.slow
def test_a_scan_of_the_whole_prefix_is_bounded_at_the_default_limits():
    sim = Simulation("line:3")
    flow = sim.flow(0, 2, seconds=12)
    sim.run(2)
    for number in range(256, 1 << 16):
        sim.network.send(0, str(IPv4Address("10.0.0.0") + number), b"")
    sim.run(11)
    assert flow.missing(2) == []
    assert all(sim.report(node).tables["destinations"] <= 4096 for node in sim.nodes)
    assert sum(frame.size for frame in sim.signalling()) / 3 / 11 < 5_000


def test_a_member_is_served_after_a_silent_hour_and_so_is_one_that_joins_an_hour_late():
    sim = Simulation("line:5")
    sim.join(4)
    unheard = sim.flow(0, "239.2.2.2", seconds=3610, rate=1)
    sim.run(3600)
    sim.join(4, group="239.2.2.2")
    flow = sim.flow(0, GROUP, seconds=5)
    sim.run(11)
    assert flow.missing(4) == unheard.missing(4, since=3602) == []


def test_absurd_addresses_and_distances_make_no_route():
    sim = Simulation("line:2")
    absurd = ["0.0.0.0", "127.0.0.1", "255.255.255.255", "10.0.255.255"]
    sim.inject(0, 1, *(MeshAnnouncement(parse(address), 1, 0) for address in absurd))
    sim.inject(0, 1, MeshAnnouncement(sim.address(1), 1, 65535))
    assert (sim.hosts[0].routes, sim.counted("outside_mesh")) == ({}, {0: 4})


def test_a_neighbours_carried_packet_draws_no_icmp_error():
    sim = Simulation("line:2")
    sim.inject(0, 1, Data(sim.address(1), parse("10.0.9.9"), 9, Cargo(1, 0, bytes(28))))
    sim.run(5)
    assert (sim.counted("held_expired"), sim.hosts[0].rejected) == ({0: 1}, 0)


def test_parameters_change_under_traffic():
    sim = Simulation("line:4")
    flow = sim.flow(0, 3, seconds=30)
    sim.run(10)
    for host in sim.hosts:
        host.handle(ParametersChanged(Parameters(period=1)))
    sim.run(21)
    rounds = {message.sequence for _, message in sim.messages(MeshAnnouncement, since=20)}
    assert (flow.missing(3), len(rounds)) == ([], pytest.approx(11, abs=1))
