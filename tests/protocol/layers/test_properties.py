"""The same properties with cables, prefixes, several gateways and a shared LAN."""

import networkx as nx
import pytest

from netns_lab.engines.memory.packet import Packet
from primed.protocol.layers.gateways import messages
from primed.protocol.wire import DATA_PORT
from tests.protocol.test_properties import (
    RECOVERY,
    SEEDS,
    STORM,
    Trial,
    assert_no_loops,
    assert_recovered,
)

NESTED = ["203.0.0.0/8", "203.0.0.0/16", "203.0.113.0/24"]
TARGETS = ["192.0.2.1", "203.1.0.1", "203.0.1.1", "203.0.113.1"]


class GatewayTrial(Trial):
    """Gateways offer nested prefixes, and every node reaches them all, the gateways included."""

    def scenario(self, topology):
        random, nodes = self.random, topology["nodes"]
        self.gateways = {
            node: random.sample(NESTED, random.randint(0, 2)) for node in random.sample(nodes, 4)
        }
        offered = sorted({prefix for offers in self.gateways.values() for prefix in offers})
        self.cabled = [random.sample(nodes, 2) for _ in range(3)]
        return {
            "topology": topology,
            "link": [{"between": pair, "interface": "eth0"} for pair in self.cabled],
            "outside": {"gateways": list(self.gateways)},
            "node": [
                {"reach": ["0.0.0.0/0", *offered], "costs": {"eth0": random.choice([0.25, 4])}},
                *({"name": node, "announce": offers} for node, offers in self.gateways.items()),
            ],
        }

    def __init__(self, seed):
        super().__init__(seed, restarts=seed % 2 == 1)
        sim, random = self.sim, self.random
        self.tunnels = {}  # by packet: the rank of each tunnel that it has entered
        for host in sim.hosts:
            host.route = self._watching(host, host.route)
        ends = [(random.choice(sim.nodes), to) for to in TARGETS]
        self.outward = {pair: sim.flow(*pair, STORM + RECOVERY + 6, rate=4) for pair in ends}
        for _ in range(8):
            node, name = random.choice(
                [port for port in sim.plan.ports if port.name == "wan0"]
                + [(n, "eth0") for pair in self.cabled for n in pair]
            )
            down, back = sorted(random.uniform(0, STORM) for _ in range(2))
            sim.network.clock.at(down, lambda n=node, i=name: sim.set_interface(n, i, up=False))
            sim.network.clock.at(back, lambda n=node, i=name: sim.set_interface(n, i, up=True))

    def _watching(self, host, route):
        def watched(packet, *came_from):
            if (
                packet.port == DATA_PORT
                and packet.source == host.address
                and packet.hop_limit == 64
            ):
                tunnelled = messages.unwrap(packet.payload)
                entered = self.tunnels.setdefault(Packet.unpack(tunnelled.packet).payload, {})
                entered[tunnelled.packet] = tunnelled.rank  # its hop limit tells each entry apart
            route(packet, *came_from)

        return watched

    def rank(self, node, to):
        return max(
            [0]
            + [
                8 * (1 + NESTED.index(p))
                for p in self.gateways[node]
                if NESTED.index(p) < TARGETS.index(to)
            ]
        )


@pytest.mark.quick_seeds(0, 1)
@pytest.mark.parametrize("seed", SEEDS)
def test_no_packet_circles_and_each_leaves_by_a_longest_prefix_in_the_end(seed):
    trial = GatewayTrial(seed)
    sim = trial.sim
    trial.storm()
    trial.calm()
    assert_no_loops(trial)
    assert_recovered(trial)
    for entered in trial.tunnels.values():
        assert list(entered.values()) == sorted(set(entered.values()))
    for (source, to), stream in trial.outward.items():
        around = nx.node_connected_component(sim.graph(), source) & set(trial.gateways)
        late = [n for n, time in enumerate(stream.sent) if STORM + RECOVERY <= time < sim.now - 0.5]
        longest = max(trial.rank(node, to) for node in trial.gateways)
        if any(trial.rank(node, to) == longest for node in around):
            (way_out,) = {stream.exits.get(number) for number in late}
            assert trial.rank(way_out, to) == longest
    sim.run(35)
    quiet = sim.now
    sim.run(120)
    assert (sim.signalling(since=quiet), sim.state(), sim.duplicates()) == ([], {}, [])


@pytest.mark.quick_seeds(0, 1)
@pytest.mark.parametrize("seed", SEEDS[:10])
def test_a_lan_on_two_nodes_makes_no_duplicate_whatever_becomes_of_the_mesh(seed):
    class SharedLan(Trial):
        def scenario(self, topology):
            nodes = self.random.sample(topology["nodes"], 2)
            return {
                "topology": topology,
                "lan": [{"prefix": "192.168.5.0/24", "nodes": nodes, "clients": ["phone"]}],
            }

    trial = SharedLan(seed, restarts=False)
    sim, phone = trial.sim, trial.sim.number("phone")
    sim.join(phone)
    own = sim.flow(phone, "239.1.1.1", STORM + RECOVERY)
    trial.storm()
    trial.calm()
    assert_no_loops(trial)
    assert own.exits == {}
    assert sim.duplicates() == []
