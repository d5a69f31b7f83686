"""What holds for every protocol that can be chosen."""

from itertools import permutations
from random import Random

import pytest

from netns_lab.engines import routing
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import FrameHeard, Neighbor, Note, Setup
from tests.simulation import GROUP, Simulation

DIALECTS = ["prime", "camp", "lpbr", "odmrp", "puma", "flood"]  # the presets share PRIME's


@pytest.mark.parametrize(("ours", "theirs"), list(permutations(DIALECTS, 2)))
def test_nodes_of_different_protocols_ignore_each_other_and_say_so(ours, theirs):
    sim = Simulation("line:2", protocol=theirs)
    sim.join(1)
    sim.flow(0, GROUP, seconds=1)
    sim.flow(0, 1, seconds=1)
    sim.run(2)
    like = sim.hosts[1].stack.setup
    setup = Setup(like.address, like.interfaces, like.prefixes, Random(1))
    stranger = PROTOCOLS[ours].create(setup, routing.choose(ours, {}).parameters)
    for frame in sim.frames:
        if frame.content[1:2] == b"\x01":  # and is not a packet that the kernel forwards
            (note,) = stranger.handle(
                FrameHeard(Neighbor("wlan0", sim.address(0)), frame.content), 0
            )
            assert isinstance(note, Note)
            assert "runs another protocol" in note.details["reason"]
    assert stranger.report(0).counters["other_protocol"] > 1
    assert not any(stranger.report(0).tables.values())


@pytest.mark.parametrize("protocol", ["camp", "lpbr"])
@pytest.mark.parametrize("families", ["ipv4", "ipv6"])
def test_both_kinds_of_traffic_arrive_in_either_family(protocol, families):
    line = {"topology": {"kind": "line", "nodes": 4}, "families": families}
    sim, group = Simulation(line, protocol=protocol), GROUP if families == "ipv4" else "ff05::7"
    sim.join(3, group=group)
    sim.run(1)
    flows = sim.flow(0, group, seconds=2), sim.flow(0, 3, seconds=2)
    sim.run(3)
    assert [flow.missing(3) for flow in flows] == [[], []]


@pytest.mark.parametrize("protocol", DIALECTS[:-1])
def test_a_join_past_the_limit_is_counted(protocol):
    sim = Simulation("line:2", protocol=protocol, max_groups=1)
    sim.join(0)
    sim.join(0, group="239.0.0.2")
    assert sim.counted("groups_refused") == {0: 1}


def test_a_fast_flow_does_not_make_held_packets_look_like_copies():
    sim = Simulation("line:2", protocol="lpbr", group_hold_time=3)
    sim.flow(0, 1, seconds=1, rate=5000)
    sim.run(0.1)
    held = sim.flow(0, GROUP, seconds=0)
    sim.run(0.9)
    sim.join(1)
    sim.run(1)
    assert held.received(1) == [0]
