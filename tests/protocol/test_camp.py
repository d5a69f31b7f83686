"""CAMP does what its paper says."""

import networkx as nx
import pytest

from primed.daemon.config import parameters_of
from primed.documents import DocumentError
from primed.protocol.addresses import parse
from primed.protocol.camp import messages
from primed.protocol.camp.messages import DUPLEX, Join, Search
from primed.protocol.wire import Codec
from tests.simulation import GROUP, Simulation

CODEC = Codec(messages.NUMBER, messages.KINDS)


def camp(shape, *cores, **options):
    return Simulation(shape, protocol="camp", cores=[f"10.0.0.{n + 1}" for n in cores], **options)


def sent(sim, kind, since=0):
    return [
        (frame.sender, message)
        for frame in sim.signalling(since)
        if frame.content[2] == messages.NUMBER
        for message in CODEC.decode(frame.content).messages
        if isinstance(message, kind)
    ]


def modes(sim):
    names = {"inside": "duplex", "fringe": "simplex"}
    up = (host.node for host in sim.hosts if host.protocol)
    return {node: names[group.enclave] for node in up for group in sim.report(node).groups}


def test_a_join_goes_to_the_core_and_floods_nothing_of_camps():
    sim = camp("line:5", 3)
    sim.join(0)
    sim.run(1)
    assert modes(sim) == dict.fromkeys([0, 1, 2, 3], "duplex")
    assert [sender for sender, _ in sent(sim, messages.JoinAck)] == [3, 2, 1]
    assert sent(sim, Search) == []


def test_a_member_on_the_way_answers_a_join():
    sim = camp([(0, 1), (1, 2), (2, 3), (1, 4)], 3)
    sim.join(0)
    sim.run(5)
    sim.join(4)
    sim.run(1)
    assert [sender for sender, _ in sent(sim, messages.JoinAck, since=5)] == [1]


def test_a_push_join_brings_the_short_way_in_beside_the_one_by_the_core():
    sim = camp("ring:12", 8)  # by the core it is eight hops, and the other way four
    sim.join(4)
    sim.run(2)
    flow = sim.flow(0, GROUP, seconds=10)
    sim.run(11)
    hop = 0.0005
    assert flow.missing(4) == []
    early, late = sim.carriers(flow)[3], sim.carriers(flow)[-1]
    assert (8 in early, 2 in early) == (True, False)
    assert {0, 1, 2, 3} <= set(late)
    assert min(flow.delay(4, n) for n in range(50, 100)) > 4 * hop
    assert max(flow.delay(4, n) for n in range(50, 100)) <= 4 * hop + 3 * 0.01


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(5))
def test_the_mesh_comes_to_hold_a_shortest_path_from_each_source_to_each_receiver(seed):
    graph = nx.connected_watts_strogatz_graph(24, 4, 0.1, seed=seed)
    sim = camp({"topology": {"kind": "links", "nodes": list(graph), "links": list(graph.edges)}}, 0)
    sim.join(6, 12, 18)
    flows = {source: sim.flow(source, GROUP, seconds=20, rate=5) for source in (9, 15)}
    sim.run(21)
    for source, flow in flows.items():
        for receiver in (6, 12, 18):
            mesh = graph.subgraph([*sim.carriers(flow)[-1], receiver])
            assert nx.shortest_path_length(mesh, source, receiver) == nx.shortest_path_length(
                graph, source, receiver
            )


@pytest.mark.parametrize("cores", [(0,), (0, 3, 12)])
@pytest.mark.slow
def test_delivery_goes_on_with_every_core_dead_and_a_new_receiver_still_joins(cores):
    sim = camp("grid:4x4", *cores)
    sim.join(7, 13)
    flow = sim.flow(5, GROUP, seconds=60)
    sim.run(10)
    for core in cores:
        sim.kill(core)
    sim.run(30)
    sim.join(15)
    sim.run(21)
    assert flow.missing(7, since=1) == flow.missing(13, since=1) == []
    assert flow.missing(15, since=44) == []
    assert sim.duplicates() == []


@pytest.mark.parametrize("cores", [(0,), ()], ids=["dead core", "no core"])
def test_a_new_source_with_lone_packets_finds_the_mesh_without_a_core(cores):
    sim = camp("line:12", *cores)
    sim.join(11)
    sim.run(5)
    sim.kill(0)
    sim.run(40)
    flow = sim.flow(1, GROUP, seconds=60, rate=0.1)
    sim.run(60)
    assert flow.received(11) == list(range(6))


def test_a_join_that_found_the_table_full_takes_effect_when_there_is_room():
    sim = camp("line:2", 0, max_destinations=3)
    for n in range(3):
        sim.flow(1, f"239.0.0.{n}", seconds=0)
    sim.run(0.1)
    sim.join(1)
    assert GROUP not in [group.group for group in sim.report(1).groups]
    sim.run(20)
    flow = sim.flow(0, GROUP, seconds=1)
    sim.run(2)
    assert flow.missing(1) == []


def test_a_branch_that_only_sends_gets_no_traffic():
    # The core 0 has a receiver at 2, a source at 5, and a source at 8.
    sim = camp([(0, 1), (1, 2), (0, 3), (3, 4), (4, 5), (0, 6), (6, 7), (7, 8)], 0)
    sim.join(2)
    sim.run(1)
    one, other = sim.flow(5, GROUP, seconds=20), sim.flow(8, GROUP, seconds=20)
    sim.run(20)
    assert [modes(sim)[node] for node in (1, 3, 4, 5)] == ["duplex", *["simplex"] * 3]
    assert one.missing(2) == other.missing(2) == []
    assert {node for senders in sim.carriers(one) for node in senders} == {5, 4, 3, 0, 1}
    assert {node for senders in sim.carriers(other) for node in senders} == {8, 7, 6, 0, 1}


def test_a_receiver_that_leaves_quits_and_takes_its_branch_with_it():
    sim = camp("line:6", 0)
    sim.join(2, 5)
    flow = sim.flow(0, GROUP, seconds=10)
    sim.run(5)
    sim.leave(5)
    sim.run(1)
    assert sorted(modes(sim)) == [0, 1, 2]
    assert {sender for sender, _ in sent(sim, messages.Quit)} == {5, 4, 3}
    assert sorted(sim.carriers(flow, since=5.1)[0]) == [0, 1]


def test_a_branch_whose_receiver_dies_ages_out():
    sim = camp("line:4", 0)
    sim.join(3)
    sim.run(5)
    sim.kill(3)
    sim.run(15)
    assert modes(sim) == {}


def test_the_ring_search_widens_until_it_meets_a_member():
    sim = camp("line:7", 99)  # no such node
    sim.join(0)
    sim.run(5)
    assert sim.cores() == [0]
    sim.join(6)
    sim.run(5)
    assert [search.ring for sender, search in sent(sim, Search, 5) if sender == 6][:2] == [2, 8]
    assert (sim.cores(), len(modes(sim))) == ([0], 7)


@pytest.mark.parametrize("cores", [(), (0,), (0, 7)], ids=["no core", "one", "one on each side"])
def test_each_side_of_a_partition_goes_on_and_they_merge(cores):
    sim = camp("line:8", *cores)
    sim.join(1, 6)
    sim.run(5)
    sim.cut(3, 4)
    sim.run(5)
    left, right = sim.flow(2, GROUP, seconds=50), sim.flow(5, GROUP, seconds=50)
    sim.run(20)
    sim.link(3, 4)
    sim.run(31)
    assert left.missing(1, since=15) == right.missing(6, since=15) == []
    assert left.missing(6, since=45) == right.missing(1, since=45) == []
    assert sim.duplicates() == []


def test_each_joins_its_nearest_core_and_the_cores_join_each_other():
    sim = camp("line:9", 1, 7)
    sim.join(0, 8)
    sim.run(3)
    assert [sim.report(node).groups[0].core for node in (0, 8)] == ["10.0.0.2", "10.0.0.8"]
    lone = sim.flow(0, GROUP, seconds=0)
    sim.run(1)
    assert lone.received(8) == [0]


def test_a_core_may_serve_only_some_groups():
    sim = Simulation(
        "line:3", protocol="camp", cores="10.0.0.1 FOR 239.1.0.0/16, 10.0.0.3 for 239.2.2.2"
    )
    sim.join(1)
    sim.join(1, group="239.2.2.2")
    sim.run(1)
    assert [group.core for group in sim.report(1).groups] == ["10.0.0.1", "10.0.0.3"]


@pytest.mark.parametrize(
    "cores",
    [
        "10.0.0.0/24",
        GROUP,
        "core",
        "10.0.0.1 for 10.0.0.0/8",
        "10.0.0.1 for ff05::/16",
        "10.0.0.1 x",
    ],
)
def test_a_bad_core_is_refused_by_name(cores):
    with pytest.raises(DocumentError, match=f"`cores` has '{cores}'"):
        parameters_of("camp", {"cores": cores})


def test_its_tables_and_floods_are_bounded():
    sim = camp("line:2", 0, max_destinations=10, max_neighbors=4, relay_rate=20)
    for n in range(200):
        far, group = parse(f"10.0.1.{n}"), parse(f"239.0.0.{n}")
        some = Join(parse(GROUP), DUPLEX, sim.address(0)), Join(group, DUPLEX, far)
        for message in (*some, Search(far, parse("239.9.9.9"), n, 8, 8)):
            sim.inject(0, f"10.0.1.{n}", raw=CODEC.encode([message], 7, None, 1472)[0])
    report = sim.report(0)
    assert (report.tables["groups"], report.tables["branches"]) == (10, 10)
    assert len(report.groups[-1].children) == 4
    sim.run(1)
    assert sum(sender == 0 for sender, _ in sent(sim, Search)) == 40
    sim.run(120)
    assert sim.state() == {}
