"""What a key keeps out, and what it must not cost."""

from itertools import pairwise
from random import Random

import pytest

from primed.protocol.addresses import parse
from primed.protocol.layers.authentication import layer, seal
from primed.protocol.prime.messages import MeshAnnouncement, codec
from primed.protocol.wire import FrameError
from tests.simulation import GROUP, Simulation

KEY, OTHER = bytes(range(32)), bytes(32)


def recorded(sim, sender, *, since=0.0):
    return [
        f.content
        for f in sim.frames
        if f.sender == sender and f.time >= since and f.content[:1] == b"\x98"
    ]


@pytest.mark.parametrize("protocol", ["prime", "prime-2011", "camp", "lpbr", "flood"])
def test_the_first_packet_is_not_lost_and_an_idle_network_is_silent(protocol):
    sim = Simulation("line:5", keys=[KEY], protocol=protocol)
    sim.run(100)
    assert sim.frames == []
    flow = sim.flow(0, 4, seconds=3)
    sim.run(30)
    assert sorted(flow.received(4)) == list(range(30))
    assert flow.delay(4, 0) < 0.5
    sim.run(200)
    assert (sim.signalling(since=130), sim.state()) == ([], {})


@pytest.mark.parametrize("seed", range(5))
def test_a_lone_multicast_packet_arrives_even_just_after_the_start(seed):
    sim = Simulation("line:4", keys=[KEY], seed=seed)
    sim.run(0.02)
    sim.join(3)
    flow = sim.flow(0, GROUP, seconds=0)
    sim.run(3)
    assert flow.received(3) == [0]


@pytest.mark.parametrize(("keys", "counter"), [((), "unauthenticated"), ([OTHER], "wrong_key")])
def test_a_node_without_the_key_changes_no_route_and_injects_no_multicast(keys, counter):
    sim = Simulation("line:2")
    sim.give_keys(0, [KEY])
    sim.give_keys(1, keys)
    sim.join(0)
    flows = [sim.flow(1, 0, seconds=5), sim.flow(1, GROUP, seconds=5), sim.flow(0, 1, seconds=5)]
    sim.run(5)
    assert (sim.hosts[0].routes, sim.report(0).neighbors) == ({}, [])
    assert not any(flow.arrivals for flow in flows)
    assert sim.counted(counter)[0] > 0
    assert sim.counted("wrong_key" if keys else "needs_key")[1] > 0


def test_no_bit_of_a_sealed_frame_can_be_changed():
    sim = Simulation("line:2", keys=[KEY])
    sim.run(1)
    sim.flow(0, 1, seconds=1)
    sim.run(2)
    frame = recorded(sim, 0)[0]
    seal.unseal([KEY], sim.address(0), frame)
    for bit in range(8 * len(frame)):
        changed = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        with pytest.raises(FrameError) as refusal:
            seal.unseal([KEY], sim.address(0), changed)
        assert refusal.value.counter in ("unauthenticated", "wrong_key")


def test_a_frame_is_bound_to_its_sender_and_to_its_receiver():
    sim = Simulation([(0, 1), (0, 2)], keys=[KEY])
    sim.run(1)
    sim.flow(0, 1, seconds=2)
    sim.run(2)
    unicast = next(f.content for f in reversed(sim.signalling()) if (f.sender, f.to) == (0, 1))
    sim.inject(1, 2, raw=unicast)
    sim.inject(2, 0, raw=unicast)
    assert (sim.counted("wrong_key"), sim.counted("replayed")) == ({1: 1}, {2: 1})


@pytest.mark.parametrize("pause", [0, 20, 70, 500])
@pytest.mark.parametrize("restarting", [(), (0,), (1,), (0, 1)], ids=str)
def test_a_recording_played_again_changes_nothing(restarting, pause):
    sim = Simulation("line:2", keys=[KEY])
    sim.join(1)
    sim.run(1)
    flows = [sim.flow(0, GROUP, seconds=3), sim.flow(1, 0, seconds=3)]
    sim.run(3)
    recording = recorded(sim, 0)
    sim.run(pause)
    for node in restarting:
        sim.restart(node)
    sim.run(0.05)
    had_routes = bool(sim.hosts[1].routes)
    for frame in recording:
        sim.inject(1, 0, raw=frame)
    sim.run(4)
    assert flows[0].received(1) == list(range(30))
    assert had_routes or not sim.hosts[1].routes
    assert sim.counted("replayed")[1] >= 30


@pytest.mark.parametrize(("delay", "accepted"), [(1, [0]), (100, [])])
def test_a_frame_that_was_never_heard_cannot_be_saved_for_long(delay, accepted):
    sim = Simulation("line:2", keys=[KEY])
    sim.join(1)
    sim.flow(0, 1, seconds=300, rate=1)
    sim.run(5.5)
    sim.cut(0, 1)
    lone = sim.flow(0, GROUP, seconds=0)
    sim.run(0.4)
    recording = recorded(sim, 0, since=5.5)
    sim.link(0, 1)
    sim.run(delay)
    for frame in recording:
        sim.inject(1, 0, raw=frame)
    sim.run(4)
    assert lone.received(1) == accepted


@pytest.mark.slow
@pytest.mark.parametrize("link", [{"rate_kbps": 500}, {"delay_ms": 1600}, {"loss": 0.3}], ids=str)
def test_renewals_cost_no_outage_on_a_full_a_slow_or_a_lossy_link(link):
    sim = Simulation("line:2", keys=[KEY], probe_retry=10, group_hold_time=10)
    sim.link(0, 1, **link)
    sim.join(1)
    flow = sim.flow(0, GROUP, seconds=200, rate=70, size=1000)
    sim.run(200)
    late = [time for _, time in flow.arrivals[1] if time > 30]
    assert max(b - a for a, b in pairwise([30, *late, 200])) < 1
    assert sim.counted("challenges")[1] == 4


@pytest.mark.slow
def test_keys_rotate_node_by_node_and_no_packet_is_lost():
    sim = Simulation("line:5", keys=[KEY])
    sim.join(4)
    sim.run(2)
    flows = [sim.flow(0, 4, seconds=200), sim.flow(0, GROUP, seconds=200)]
    for keys in ([KEY, OTHER], [OTHER]):
        for node in Random(1).sample(sim.nodes, 5):
            sim.run(15)
            sim.give_keys(node, keys)
    sim.run(52)
    assert [flow.missing(4) for flow in flows] == [[], []]
    assert sim.counted("wrong_key") == sim.counted("links_lost") == {}


@pytest.mark.parametrize("node", [1, 2, 3], ids=["relay", "core", "destination"])
def test_traffic_resumes_within_three_seconds_of_a_restart(node):
    sim = Simulation("line:4", keys=[KEY])
    sim.join(2)
    flows = {3: sim.flow(0, 3, seconds=20), 2: sim.flow(0, GROUP, seconds=20)}
    sim.run(10)
    sim.restart(node)
    sim.run(11)
    assert [flow.missing(to, since=13) for to, flow in flows.items()] == [[], []]


def test_replays_of_an_earlier_life_are_bounded_and_a_flow_goes_on():
    sim = Simulation("line:2", keys=[KEY])
    flow = sim.flow(1, 0, seconds=6)
    sim.run(1)
    (frame,) = codec().encode([MeshAnnouncement(parse("10.0.9.9"), 1, 0)], 7, None, 1472)
    sealed = seal.seal([KEY], sim.address(1), None, b"old life", 5, frame)
    asking = seal.seal([KEY], sim.address(1), None, b"old life", 6, seal.Handshake(b"", bytes(8)))
    most = 0
    for _ in range(5000):
        sim.inject(0, 1, raw=sealed)
        sim.inject(0, 1, raw=asking)
        sim.run(0.001)
        most = max(most, sim.report(0).tables["unproven_frames"])
    assert (most, flow.missing(0)) == (layer.MAX_HELD, [])
    assert parse("10.0.9.9") not in sim.hosts[0].routes
    assert sum(frame.sender == 0 for frame in sim.frames) < 150
    assert sim.counted("held_overflow")[0] > 0


def test_the_neighbours_that_may_have_the_key_and_their_frames_are_bounded():
    sim = Simulation("line:1", keys=[KEY])
    for number in range(1100):
        address = f"10.0.{1 + number // 256}.{number % 256}"
        sealed = seal.seal([KEY], parse(address), None, bytes(8), 1, bytes(4096 - 256))
        sim.inject(0, address, raw=sealed)
    tables = sim.report(0).tables
    assert (tables["peers"], tables["unproven_frames"]) == (1024, 256)
