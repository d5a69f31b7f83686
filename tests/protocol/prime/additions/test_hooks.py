"""A new link metric or relay policy is one class. docs/contributing.md shows the first of these."""

import pytest

from primed.protocol.contract import Channel, ParametersChanged
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import HOP
from tests.simulation import GROUP, Simulation


class RoundTripCost(paper.Addition):
    """Each 10 ms of a link's round trip costs as much as a hop."""

    def join(self, hooks: paper.Hooks) -> None:
        hooks.link_cost.append(lambda link: round(HOP * (link.round_trip or 0) / 0.01))


class SendTwice(paper.Addition):
    transmitter: link.Transmitter

    def join(self, hooks):
        hooks.relay.insert(0, self._send)

    def _send(self, relay):
        for _ in range(2):
            self.transmitter.broadcast([relay.data], Channel.DATA)
        return True


def add(sim, node, addition):
    sim.prime(node).additions.append(addition)
    sim.hosts[node].handle(ParametersChanged(sim.prime(node).parameters))


@pytest.mark.parametrize(("added", "next_hop"), [(False, 2), (True, 1)])
def test_a_link_metric_steers_a_flow_round_a_slow_link(added, next_hop):
    sim = Simulation([[0, 1], [1, 2], [0, 2]])
    sim.link(0, 2, delay_ms=15)
    if added:
        add(sim, 0, RoundTripCost(sim.prime(0).runtime))
    flow = sim.flow(0, 2, seconds=10)
    sim.run(9)
    assert sim.path(0, 2)[1] == next_hop
    assert flow.missing(2, until=8) == []


@pytest.mark.parametrize(("added", "copies"), [(False, 1), (True, 2)])
def test_a_relay_policy_decides_how_a_packet_leaves(added, copies):
    sim = Simulation("line:3")
    if added:
        add(sim, 1, SendTwice(sim.prime(1).runtime, sim.prime(1).transmitter))
    sim.join(2)
    sim.flow(0, GROUP, seconds=5)
    sim.run(6)
    before = len(sim.frames)
    flow = sim.flow(0, GROUP, seconds=1)
    sim.run(2)
    relayed = [frame for frame in sim.frames[before:] if frame.sender == 1 and not frame.control]
    assert len(relayed) == copies * len(flow.sent)
    assert flow.missing(2) == sim.duplicates() == []
