"""When the driver may repeat a decision. tests/namespaces/test_fast_path.py has it do so."""

import pytest

from primed.protocol.common.leases import Lease, LeaseWanted
from tests.protocol.layers.test_lan import PHONE, network
from tests.simulation import GROUP, Simulation

A_KEY, ANOTHER = bytes(32), b"\x01" * 32


def leases(sim, *nodes):
    """Stream to the group, and return the lease that each node then offers, or None."""
    sim.flow(0, GROUP, seconds=10)
    sim.run(5)
    offered = dict.fromkeys(nodes)
    for node in nodes:
        top = sim.hosts[node].stack.top

        def handle(event, now, node=node, original=top.handle):
            actions = original(LeaseWanted(), now) + original(event, now)
            offered[node] = next((a for a in actions if isinstance(a, Lease)), offered[node])
            return actions

        top.handle = handle
    sim.run(1)
    return list(offered.values())


def line(**parameters):
    sim = Simulation("line:3", **parameters)
    sim.join(2)
    return sim


def test_the_source_numbers_the_relay_relays_and_the_member_delivers():
    source, relay, member = leases(line(), 0, 1, 2)
    assert (source.numbers.next > 50, source.keeps, source.delivers) == (True, True, False)
    assert (relay.relayed.highest > 50, relay.keeps, relay.delivers) == (True, True, False)
    assert (member.delivered.highest > 50, member.relayed, member.delivers) == (True, None, True)


@pytest.mark.parametrize(
    "parameters", [{"suppression": "fixed"}, {"unicast_copies": 0, "relay_jitter": 0.01}]
)
def test_a_relay_that_waits_or_counts_copies_needs_every_packet(parameters):
    assert leases(line(**parameters), 1) == [None]


@pytest.mark.parametrize("keys", [[A_KEY], [A_KEY, ANOTHER]], ids=len)
def test_frames_are_sealed_under_a_lease_only_with_a_single_key(keys):
    sim = line()
    for node in range(3):
        sim.give_keys(node, keys)
    (relay,) = leases(sim, 1)
    assert (relay and relay.sealing.key) == (A_KEY if len(keys) == 1 else None)


@pytest.mark.parametrize("member", [3, PHONE])
def test_a_group_that_a_lan_wants_gets_no_lease(member):
    sim = network()
    sim.join(member)
    assert (leases(sim, 3) == [None]) == (member == PHONE)
