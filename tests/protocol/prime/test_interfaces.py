"""Several interfaces, and several addresses, in virtual time."""

import pytest
from msgspec.structs import replace

from primed.protocol.addresses import parse
from primed.protocol.contract import InterfacesChanged
from tests.simulation import GROUP, Simulation


def doubled(cost=0.5, **options):
    """A line of four whose middle link is a radio and a cable."""
    scenario = {
        "topology": {"kind": "line", "nodes": 4},
        "link": [{"between": [1, 2], "interface": "eth0"}],
        "node": [{"costs": {"eth0": cost}}],
    }
    return Simulation(scenario, **options)


def interfaces(sim):
    """Those that the unicast flow and the group take across the middle."""
    farther_from_core = 1 if sim.cores() == [3] else 2
    ends = (1, sim.address(3)), (farther_from_core, sim.address(GROUP))
    return {sim.prime(node).destinations.known[to].next_hop.interface for node, to in ends}


@pytest.mark.parametrize("protocol", ["prime", "prime-2011", "camp", "lpbr", "flood"])
def test_a_cable_joins_two_islands(protocol):
    scenario = {
        "topology": {"kind": "links", "links": [[0, 1], [2, 3]]},
        "link": [{"between": [1, 2], "interface": "eth0"}],
    }
    sim = Simulation(scenario, protocol=protocol)
    sim.join(2, 3)
    sim.run(3)
    unicast, group = sim.flow(0, 3, seconds=5), sim.flow(0, GROUP, seconds=5)
    sim.run(7)
    assert unicast.missing(3) == group.missing(2) == group.missing(3) == sim.duplicates() == []


@pytest.mark.parametrize(("cost", "cheaper"), [(0.875, "eth0"), (1.125, "wlan0")])
def test_the_cheaper_link_is_taken_and_carries_each_packet_once(cost, cheaper):
    sim = doubled(cost)
    sim.join(3)
    sim.flow(0, 3, seconds=10), sim.flow(0, GROUP, seconds=10)
    sim.run(5)
    assert interfaces(sim) == {cheaper}
    sim.run(4)
    assert sum(not f.control and f.time >= 5 for f in sim.frames) == pytest.approx(240, abs=6)


def test_a_dear_interface_is_gone_round():
    scenario = {
        "topology": {"kind": "line", "nodes": 3},
        "link": [{"between": [0, 2], "interface": "wlan1"}],
        "node": [{"costs": {"wlan1": 3}}],
    }
    sim = Simulation(scenario)
    sim.flow(0, 2, seconds=5)
    sim.run(4)
    assert sim.path(0, 2) == [0, 1, 2]


FAULTS = {
    "silent": (lambda s: s.cut(1, 2, on="eth0"), lambda s: s.link(1, 2, on="eth0")),
    "down": tuple(lambda s, up=up: s.set_interface(1, "eth0", up=up) for up in (False, True)),
    "down at the far end": tuple(
        lambda s, up=up: s.set_interface(2, "eth0", up=up) for up in (False, True)
    ),
}


@pytest.mark.parametrize("keys", [(), [bytes(32)]], ids=["no key", "key"])
@pytest.mark.parametrize("members", [[3], [0, 3]], ids=["toward the core", "from it"])
@pytest.mark.parametrize("fault", FAULTS)
def test_two_links_to_one_neighbour_fail_over_and_back(fault, members, keys):
    sim, (fail, mend) = doubled(keys=keys), FAULTS[fault]
    sim.join(*members)
    unicast, group = sim.flow(0, 3, seconds=30, rate=50), sim.flow(0, GROUP, seconds=30)
    sim.run(10)
    fail(sim)
    sim.run(10)
    assert interfaces(sim) == {"wlan0"}
    mend(sim)
    sim.run(9)
    assert interfaces(sim) == {"eth0"}
    sim.run(3)
    assert unicast.longest_gap(3) < 0.3
    assert group.missing(3) == sim.duplicates() == []


def test_a_node_answers_for_each_of_its_addresses_while_it_has_it():
    sim, alias = Simulation("line:3"), parse("10.0.7.7")
    host = sim.hosts[2]
    host.handle(InterfacesChanged(replace(host.stack.setup, aliases=(alias,))))
    sim.network.send(0, "10.0.7.7", b"")
    sim.run(1)
    assert sim.path(0, alias) == [0, 1, 2]
    host.handle(InterfacesChanged(host.stack.setup))
    sim.run(60)
    sim.network.send(0, "10.0.7.7", b"")
    sim.run(4)
    assert (sim.path(0, alias), sim.hosts[0].rejected) == ([0], 1)
