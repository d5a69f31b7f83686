"""Clients behind a node, in virtual time."""

import pytest
from scapy.layers.igmp import IGMP, IGMPv3_MQ, IGMPv3_MR, IGMPv3_MR_Group
from scapy.layers.inet import IP
from scapy.layers.inet6 import (
    ICMPv6MLDMultAddrRec,
    ICMPv6MLQuery,
    ICMPv6MLQuery2,
    ICMPv6MLReport2,
    IPv6,
    IPv6ExtHdrHopByHop,
    RouterAlert,
)

from netns_lab.scenario.plan import Join, Leave
from primed.packets import ip, membership
from primed.packets.membership import Interest, Query
from primed.protocol.addresses import parse
from primed.protocol.common import Scheduler
from primed.protocol.contract import Lan, Tick
from primed.protocol.layers.lan.querier import MAX_GROUPS, Querier
from primed.protocol.layers.lan.segment import Segment
from tests.simulation import GROUP, Simulation

PREFIXES = {"ipv4": "192.168.5.0/24", "ipv6": "fd05::/64"}
GROUPS = {"ipv4": GROUP, "ipv6": "ff05::1"}
PHONE, G = 4, parse(GROUP)


def network(nodes=(3,), family="ipv4", more=(), **options):
    """A ring of four, with a phone on a LAN of some of them."""
    scenario = {
        "topology": {"kind": "ring", "nodes": 4},
        "families": family,
        "lan": [{"prefix": PREFIXES[family], "nodes": list(nodes), "clients": ["phone", "tablet"]}],
        "node": [{"reach": PREFIXES[family]}, *more],
    }
    return Simulation(scenario, **options)


def servers(sim, nodes):
    return {sim.report(node).lans[0].server for node in nodes}


@pytest.mark.parametrize("family", PREFIXES)
@pytest.mark.parametrize("nodes", [(3,), (2, 3), (1, 2, 3)], ids=len)
def test_clients_exchange_unicast_and_multicast_with_the_mesh_and_nothing_comes_twice(
    nodes, family
):
    sim, group = network(nodes, family), GROUPS[family]
    sim.join(0, 2, 3, PHONE, PHONE + 1, group=group)
    sim.run(3)
    to_phone, from_phone = sim.flow(0, PHONE, seconds=10), sim.flow(PHONE, 0, seconds=10)
    groups = {source: sim.flow(source, group, seconds=10) for source in (0, 3, PHONE)}
    sim.run(12)
    assert to_phone.missing(PHONE) == from_phone.missing(0) == sim.duplicates() == []
    for source, flow in groups.items():
        got = {node for node in flow.arrivals.copy() if flow.missing(node) == []}
        assert got == {0, 2, 3, PHONE, PHONE + 1} - {source}
        assert flow.received(source) == []
    assert len(servers(sim, nodes)) == 1


def test_an_idle_lan_hears_only_queries_and_the_air_nothing():
    sim = network((2, 3))
    sim.run(1000)
    later = [(sender, IP(packet)) for time, sender, packet in sim.on_cables if time > 5]
    assert {packet.proto for _, packet in later} == {ip.IGMP}
    assert [sender for sender, p in later if p.dst == "224.0.0.1"] == [parse("192.168.5.1")] * 7
    assert sim.frames == []


def test_a_silent_member_is_kept_and_one_that_leaves_or_vanishes_is_not():
    sim = network()
    sim.join(PHONE, PHONE + 1)
    sim.run(3600)
    sim.network.take(Leave(PHONE, GROUP))
    sim.run(3)
    assert sim.report(3).lans[0].groups == [GROUP]
    sim.network.take(Leave(PHONE + 1, GROUP))
    sim.run(2.1)
    assert (sim.report(3).lans[0].groups, sim.prime(3).runtime.groups) == ([], set())

    sim.network.take(Join(PHONE, GROUP))
    sim.run(1)
    sim.network.cables[0].unplugged.add(sim.network.clients[PHONE].address)
    sim.run(261)
    assert sim.report(3).lans[0].groups == []


@pytest.mark.parametrize("node", [2, 3], ids=["on the server", "on the other"])
def test_a_static_join_needs_no_report_from_a_client(node):
    sim = network((2, 3), more=[{"name": node, "joins": GROUP}])
    sim.run(1000)
    flow = sim.flow(0, GROUP, seconds=5)
    sim.run(6)
    assert sorted(flow.exits) == list(range(50))


FAULTS = {
    "dies": lambda sim: sim.kill(2),
    "is unplugged": lambda sim: sim.set_interface(2, "lan0", up=False),
    "loses the mesh": lambda sim: [sim.cut(2, other) for other in (1, 3)],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("source", "member"), [(0, PHONE), (PHONE, 0)], ids=["in", "out"])
def test_another_node_takes_over_when_the_server_fails(source, member, fault):
    sim = network((2, 3))
    sim.join(member)
    flow = sim.flow(source, GROUP, seconds=30)
    sim.run(10)
    assert servers(sim, (2, 3)) == {"192.168.5.1"}
    FAULTS[fault](sim)
    sim.run(21)
    assert servers(sim, [3]) == {"192.168.5.2"}
    assert flow.missing(member, since=14.5 if fault == "loses the mesh" else 11) == []
    assert sim.duplicates() == []


def test_a_node_that_comes_back_leaves_the_server_be():
    sim = network((2, 3))
    sim.join(0, PHONE)
    sim.kill(2)
    flows = sim.flow(0, GROUP, seconds=20), sim.flow(PHONE, GROUP, seconds=20)
    sim.run(10)
    sim.restart(2)
    sim.run(11)
    assert servers(sim, (2, 3)) == {"192.168.5.2"}
    assert flows[0].missing(PHONE) == flows[1].missing(0) == sim.duplicates() == []


def querier_at(address):
    """Return a querier, the queries that it has sent, and its timers."""
    timers, sent = Scheduler(), []
    timers.now = 0
    return Querier(timers, parse(address), sent.append), sent, timers


def test_the_querier_defers_to_a_lower_address_and_resumes_when_that_falls_silent():
    querier, sent, timers = querier_at("192.168.5.9")
    timers.handle(Tick(), 0)
    sent.clear()
    timers.handle(Tick(), 1)
    for other in ("0.0.0.0", "192.168.5.10"):
        querier.hear(Query(parse(other), None, 10, 20, 3))
    assert querier.other is None
    querier.hear(Query(parse("192.168.5.1"), None, 10, 20, 3))
    querier.hear(Interest(G, wanted=True))
    timers.handle(Tick(), 2)
    querier.hear(Interest(G, wanted=False))
    querier.hear(Query(parse("192.168.5.1"), G, 1, 20, 3))
    timers.handle(Tick(), 5)
    assert (sent, querier.groups, timers.deadline()) == ([], {}, 67)
    timers.handle(Tick(), 67)
    assert [query.group for query in sent] == [None]


def test_a_lans_groups_are_bounded():
    querier, _, _ = querier_at("192.168.5.1")
    for number in range(2 * MAX_GROUPS):
        querier.hear(Interest(G[:2] + number.to_bytes(2), wanted=True))
    assert len(querier.groups) == MAX_GROUPS


def read(packet):
    return membership.read(bytes(packet), ip.header(bytes(packet)))


def test_every_version_of_report_is_read_as_scapy_writes_it():
    for kind, wanted in ((0x12, True), (0x16, True), (0x17, False)):
        assert read(IP(dst=GROUP) / IGMP(type=kind, gaddr=GROUP)) == [Interest(G, wanted)]
    records = [(2, 0), (4, 1), (1, 1), (5, 2), (3, 0), (6, 1), (1, 0)]
    wanted = [True] * 4 + [False] * 2
    igmp = [
        IGMPv3_MR_Group(rtype=kind, maddr=GROUP, srcaddrs=["10.0.0.1"] * n) for kind, n in records
    ]
    report = IP(dst="224.0.0.22") / IGMPv3_MR(records=igmp)
    assert read(report) == [Interest(G, each) for each in wanted]
    assert read(bytes(report)[:-1] + b"\x99") == []
    mld = [
        ICMPv6MLDMultAddrRec(rtype=k, dst="ff05::1", sources=["fd00::1"] * n) for k, n in records
    ]
    alert = IPv6(src="fe80::9", dst="ff02::16") / IPv6ExtHdrHopByHop(options=RouterAlert())
    assert read(alert / ICMPv6MLReport2(records=mld)) == [
        Interest(parse("ff05::1"), each) for each in wanted
    ]


def test_queries_are_what_scapy_reads_and_writes():
    ours = IP(membership.query(Query(parse("192.168.5.1"), G, 1, 125, 2)))
    fields = ours.mrcode, ours.gaddr, ours.qqic, ours.qrv
    assert (ours.dst, ours.ttl, len(ours.options), fields) == (GROUP, 1, 1, (10, GROUP, 125, 2))
    general = Query(parse("fe80::1"), None, 10, 125, 2)
    ours = IPv6(membership.query(general))
    assert (ours.dst, RouterAlert in ours, ours[ICMPv6MLQuery2].mrd) == ("ff02::1", True, 10_000)
    assert read(ours) == [general]
    slow = IP(src="192.168.5.1") / IGMPv3_MQ(mrcode=208, qqic=0x92, qrv=3)
    assert read(slow) == [Query(parse("192.168.5.1"), None, 20.8, 288, 3)]


OLDER_QUERIES = {
    "IGMPv1": (IP(src="192.168.5.1", dst="224.0.0.1", proto=2) / b"\x11\0\xee\xff\0\0\0\0", 0x12),
    "IGMPv2": (IP(src="192.168.5.1", dst="224.0.0.1", proto=2) / b"\x11\x64\xee\x9b\0\0\0\0", 0x16),
    "MLDv1": (IPv6(src="fe80::1", dst="ff02::1") / ICMPv6MLQuery(), 131),
}


@pytest.mark.parametrize("version", OLDER_QUERIES)
def test_a_static_join_is_reported_in_an_older_queriers_version_while_that_is_there(version):
    query, kind = OLDER_QUERIES[version]
    ours, group, newest = (
        ("fe80::9", "ff05::1", 143) if kind == 131 else ("192.168.5.9", GROUP, 0x22)
    )
    segment = Segment(Lan("lan0", parse(ours), (), 6740), now=0)
    segment.want_always([parse(group)])

    def reports():
        found = [(p, ip.header(p)) for p in segment.to_lan]
        segment.to_lan.clear()
        joins = [
            (p, of) for p, of in found if membership.read(p, of) == [Interest(parse(group), True)]
        ]
        return {(p[ip.payload(p).start], of.destination == parse(group)) for p, of in joins}

    assert reports() == {(newest, False)}
    segment.hear_signalling(bytes(query), ip.header(bytes(query)))
    assert reports() == {(kind, True)}
    segment.handle(Tick(), 256)  # the querier has fallen silent, and we take over
    assert reports() == {(kind, True)}
    segment.handle(Tick(), 400)
    assert reports() == {(newest, False)}
