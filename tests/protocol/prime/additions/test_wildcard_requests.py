from ipaddress import IPv4Address

import pytest

from primed.protocol.prime.additions.wildcard_requests import WildcardRequests
from tests.simulation import Simulation


def scan(sim, count=243, rate=100, passes=3):
    """Try each of so many absent addresses in turn, as fping does."""
    for number in range(passes * count):
        address = str(IPv4Address("10.0.1.0") + number % count)
        sim.network.clock.at(sim.now + number / rate, sim.flow, 0, address, 0)


@pytest.mark.quick_seeds(0)
@pytest.mark.parametrize("seed", range(3))
def test_a_scan_delays_no_other_flow_and_costs_a_fraction_of_its_searches(seed):
    cost = {}
    for wildcard in (False, True):
        sim = Simulation("grid:3x4", seed=seed, wildcard_requests=wildcard)
        scan(sim)
        flows = {}
        for node in range(1, 12):
            sim.run(0.5)
            flows[node] = sim.flow(0, node, seconds=0)
        sim.run(60)
        cost[wildcard] = sum(frame.size for frame in sim.signalling())
    assert max(flow.delay(node, 0) for node, flow in flows.items()) < 0.1
    assert cost[True] < cost[False] / 4
    assert sim.hosts[0].rejected == 3 * 243
    assert sim.state() == {}


def test_a_node_that_answers_no_wildcard_request_is_still_found():
    sim = Simulation("line:4")
    (addition,) = (a for a in sim.prime(3).additions if isinstance(a, WildcardRequests))
    sim.prime(3)._hooks.request_heard.remove(addition._answer)
    scan(sim, count=60, passes=10)
    sim.run(0.5)
    flow = sim.flow(0, 3, seconds=8, rate=1)
    sim.run(10)
    assert flow.missing(3, since=2) == []


def test_a_scan_too_large_for_the_table_leaves_room_for_others():
    sim = Simulation("line:4", max_destinations=400)
    scan(sim, count=4000, rate=400, passes=1)
    sim.run(5)
    sim.join(3)
    flows = [sim.flow(0, to, seconds=2) for to in (3, "239.1.1.1")]
    sim.run(4)
    assert [flow.missing(3) for flow in flows] == [[], []]
