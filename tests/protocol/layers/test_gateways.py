"""Prefixes and gateways, in virtual time."""

from dataclasses import replace
from ipaddress import IPv4Address, ip_network

import pytest
from msgspec import structs
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6, fragment6

from netns_lab.engines.memory.packet import Packet
from primed.packets import ip
from primed.packets.flows import Flows
from primed.protocol.addresses import PrefixSet, parse
from primed.protocol.contract import (
    BackOnAir,
    FrameHeard,
    InterfacesChanged,
    Neighbor,
    Note,
    PacketCaught,
    Tunnel,
)
from primed.protocol.layers.gateways import directory, messages
from tests.simulation import Simulation

FAR_AWAY = {"ipv4": "203.0.113.7", "ipv6": "2001:db8:7::7"}
EVERYTHING = {"ipv4": "0.0.0.0/0", "ipv6": "::/0"}
AWAY = FAR_AWAY["ipv4"]


def network(size, gateways, *, kind="line", family="ipv4", more=(), tables=None, **options):
    scenario = {
        "topology": {"kind": kind, "nodes": size},
        "families": family,
        "outside": {"gateways": gateways},
        "node": [{"reach": EVERYTHING[family]}, *more],
    }
    return Simulation(scenario | (tables or {}), **options)


@pytest.mark.parametrize("family", FAR_AWAY)
@pytest.mark.parametrize("protocol", ["prime", "prime-2011", "camp", "flood"])
def test_the_nearest_gateway_serves_and_no_first_packet_is_lost(protocol, family):
    sim = network(8, [0, 7], family=family, protocol=protocol)
    sim.run(10)
    assert sim.frames == []
    flows = {node: sim.flow(node, FAR_AWAY[family], seconds=10) for node in (1, 3, 4, 6)}
    sim.run(11)
    assert {node: flow.gateways() for node, flow in flows.items()} == {
        1: [0],
        3: [0],
        4: [7],
        6: [7],
    }
    for flow in flows.values():
        assert flow.missing(sim.number("outside")) == []
        assert flow.delay(sim.number("outside"), 0) < (0.5 if protocol == "prime" else 1.5)
    assert sim.duplicates() == []


def test_a_packet_that_comes_before_a_late_tick_goes_after_those_that_were_held():
    sim = network(5, [0, 4])
    host, away = sim.hosts[1], parse(AWAY)
    first, second = (Packet(host.address, away, 64, payload) for payload in (b"0", b"1"))
    host.route(first)
    sim.run(0.25)  # the answers are in, and the wait for more has yet to end
    actions = host.protocol.handle(PacketCaught(away, second.pack(), 64), sim.now + 0.1)
    sent = [messages.unwrap(a.frame).packet for a in actions if isinstance(a, Tunnel)]
    assert sent == [first.pack(), second.pack()]


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_prefix_wins_however_far_it_is_and_the_shorter_takes_over(seed):
    sim = network(12, [1, 11], more=[{"name": 11, "announce": "203.0.113.0/24"}], seed=seed)
    inside, beside = sim.flow(0, AWAY, seconds=20), sim.flow(0, "203.0.114.7", seconds=20)
    sim.run(10)
    sim.kill(11)
    sim.run(11)
    assert (inside.gateways(), beside.gateways()) == ([11, 1], [1])
    assert inside.longest_gap(sim.number("outside")) < 2
    assert beside.missing(sim.number("outside")) == []


def test_a_flow_keeps_its_gateway_and_new_ones_take_the_nearer_even_by_the_same_relay():
    sim = network(6, [0, 5])
    sim.kill(5)
    old = sim.flow(4, AWAY, seconds=60)
    sim.run(5)
    sim.restart(5)
    relays_own = sim.flow(3, AWAY, seconds=50)
    sim.run(30)
    new = sim.flow(4, AWAY, seconds=20)
    sim.run(26)
    assert (old.gateways(), relays_own.gateways(), new.gateways()) == ([0], [5], [5])
    assert old.missing(sim.number("outside")) == []


FAULTS = {
    "its daemon dies": lambda sim: sim.kill(0),
    "it goes out of range": lambda sim: sim.cut(0, 1),
    "its uplink goes down": lambda sim: sim.set_interface(0, "wan0", up=False),
}


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("keys", [(), [bytes(32)]], ids=["no key", "key"])
def test_a_flow_moves_within_two_seconds_of_its_gateway_failing(keys, fault, seed):
    sim = network(12, [0, 11], seed=seed, keys=keys)
    flow = sim.flow(3, AWAY, seconds=25)
    sim.run(15 + seed / 10)
    FAULTS[fault](sim)
    sim.run(11)
    assert flow.gateways() == [0, 11]
    assert flow.longest_gap(sim.number("outside")) < 2


def test_a_gateway_that_started_unnoticed_takes_over_as_fast():
    sim = network(6, [0, 5])
    sim.kill(5)
    flow = sim.flow(2, AWAY, seconds=40)
    sim.run(30)
    sim.restart(5)
    sim.kill(0)
    sim.run(11)
    assert (flow.gateways(), flow.longest_gap(sim.number("outside")) < 2) == ([0, 5], True)


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("away", [0.5, 1.3, 2.5, 8])
def test_a_break_that_is_not_the_gateways_fault_moves_no_flow(away, seed):
    sim = network(5, [0, 4], seed=seed)
    sim.kill(4)
    flow = sim.flow(3, AWAY, seconds=30)
    sim.run(5)
    sim.restart(4)
    sim.run(5)
    for other in (2, 4):
        sim.cut(3, other)
    sim.run(away)
    for other in (2, 4):
        sim.link(3, other)
    sim.run(30)
    assert flow.gateways() == [0]
    assert flow.missing(sim.number("outside"), since=15 + away) == []


def test_a_repair_on_the_way_moves_no_flow_though_another_gateway_is_now_nearer():
    sim = network(9, [2, 6], kind="ring")
    flow = sim.flow(0, AWAY, seconds=40)
    sim.run(10)
    sim.cut(1, 2)
    sim.run(31)
    assert (flow.gateways(), flow.longest_gap(sim.number("outside")) < 0.8) == ([2], True)


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(3))
def test_lossy_links_move_no_flow(seed):
    sim = network(7, [0, 6], tables={"medium": {"loss": 0.3}}, seed=seed)
    flow = sim.flow(2, AWAY, seconds=120)
    sim.run(121)
    assert len(flow.gateways()) == 1
    assert len(flow.missing(sim.number("outside"))) < 60


def test_a_thousand_addresses_cost_no_more_signalling_than_one():
    def cost(addresses):
        sim = network(8, [7])
        flows = []
        for number in range(1000):
            flows.append(sim.flow(0, str(IPv4Address("198.18.0.1") + number % addresses), 0))
            sim.run(0.002)
        sim.run(0.9)
        assert all(flow.received(sim.number("outside")) == [0] for flow in flows)
        assert sim.counted("gateway_searches") == {0: 1}
        return len(sim.signalling())

    assert cost(1000) == cost(1)


def test_without_a_gateway_senders_are_told_and_the_search_dwindles():
    sim = network(5, [4])
    sim.kill(4)
    flow = sim.flow(0, AWAY, seconds=300)
    sim.run(4)
    assert sim.hosts[0].rejected > 5
    sim.run(196)
    assert len(sim.signalling(since=100)) < 100
    sim.restart(4)
    sim.hosts[4].handle(BackOnAir())
    sim.run(101)
    assert flow.missing(sim.number("outside"), since=198) == []


def test_all_state_runs_out_and_the_air_falls_silent():
    sim = network(6, [0, 5])
    sim.flow(2, AWAY, seconds=10)
    sim.run(30)
    quiet = sim.now
    sim.run(120)
    assert (sim.signalling(since=quiet), sim.state()) == ([], {})


def test_without_reach_no_offer_attracts_a_packet():
    sim = Simulation({"topology": {"kind": "line", "nodes": 2}, "outside": {"gateways": [1]}})
    sim.hosts[1].handle(BackOnAir())
    sim.run(1)
    flow = sim.flow(0, AWAY, seconds=2)
    sim.run(5)
    assert (flow.arrivals, sim.report(0).prefixes) == ({}, [])


def test_a_tunnel_lets_out_only_what_is_offered_at_the_length_that_the_sender_believed():
    sim = Simulation({"topology": {"kind": "line", "nodes": 2}, "outside": {"gateways": [1]}})
    gateway = sim.network.daemons[1]
    gateway.settings = replace(gateway.settings, announce=(ip_network("203.0.0.0/16"),))
    gateway.reconcile()

    def arrives(to, rank, sender="10.0.0.1"):
        before = len(sim.on_cables)
        packet = Packet(sim.address(0), parse(to), 64, b"x").pack()
        sim.inject(1, sender, raw=messages.wrap(rank, packet))
        sim.run(1)
        return len(sim.on_cables) > before

    assert arrives(AWAY, 16)
    assert not any([arrives(AWAY, 24), arrives("192.0.2.1", 0), arrives(AWAY, 16, "192.0.2.9")])
    assert sim.counted("tunnel_refused") == {1: 3}


def test_flows_and_held_packets_are_bounded(monkeypatch):
    monkeypatch.setattr(directory, "MAX_FLOWS", 100)
    sim = network(3, [2])
    steady = sim.flow(0, AWAY, seconds=10, rate=100)
    for number in range(3000):
        sim.network.send(0, str(IPv4Address("198.18.0.1") + number), bytes(1000))
    assert sim.report(0).tables["gateway_packets"] < 1700
    sim.run(11)
    assert sim.report(0).tables["gateway_flows"] == 100
    assert steady.missing(sim.number("outside"), since=1) == []


@pytest.mark.parametrize("family", FAR_AWAY)
def test_every_fragment_of_a_datagram_is_of_its_flow(family):
    datagram = (IP if family == "ipv4" else IPv6)(src=FAR_AWAY[family], dst=FAR_AWAY[family]) / UDP(
        sport=4500, dport=4500
    )
    large = datagram / bytes(3000)
    pieces = fragment(large) if family == "ipv4" else fragment6(large, 1280)
    flows, packets = Flows(), [bytes(packet) for packet in (datagram, *pieces)]
    assert (len({flows.of(p, ip.header(p)) for p in packets}), len(packets)) == (1, 4)


def test_a_gateway_whose_prefix_leaves_the_mesh_gets_no_more_packets():
    sim = network(3, [2])
    host = sim.hosts[0]
    sim.flow(0, AWAY, seconds=5)
    sim.run(2)
    narrower = ip_network("10.0.0.0/31")
    host.caught = PrefixSet([ip_network("0.0.0.0/0")])
    host.handle(InterfacesChanged(structs.replace(host.stack.setup, prefixes=(narrower,))))
    before = sim.counted("tunnelled_out")
    sim.run(4)
    assert sim.counted("tunnelled_out") == before


@pytest.mark.quick_seeds(0, 1)
@pytest.mark.parametrize("seed", range(8))
def test_a_first_hop_that_passes_only_broadcasts_for_a_while_moves_no_flow(seed):
    scenario = {
        "topology": {"kind": "links", "links": [[0, 1], [1, 2], [1, 3], [3, 4]]},
        "outside": {"gateways": [2, 4]},
        "node": [{"name": 0, "reach": "0.0.0.0/0"}],
    }
    sim = Simulation(scenario, seed=seed)
    flow = sim.flow(0, AWAY, seconds=30)
    sim.run(10)
    sim.link(0, 1, one_way=True, unicast_loss=1)
    sim.run(1.3 + seed / 5)
    sim.link(0, 1)
    sim.run(20)
    assert flow.gateways() == [2]


def test_a_gateway_says_when_it_could_not_answer_a_client():
    sim = Simulation(
        {
            "topology": {"kind": "line", "nodes": 2},
            "outside": {"gateways": [1]},
            "lan": [{"prefix": "192.168.5.0/24", "nodes": [0], "clients": ["phone"]}],
        }
    )

    def notes(source):
        frame = messages.wrap(0, Packet(parse(source), parse(AWAY), 64, b"").pack())
        actions = sim.hosts[1].protocol.handle(
            FrameHeard(Neighbor("wlan0", sim.address(0)), frame), 0
        )
        return [action.event for action in actions if isinstance(action, Note)]

    assert (notes("10.0.0.1"), notes("192.168.5.2")) == ([], ["no_way_back"])
