"""The order, the limits and the expiry of held packets."""

import math

from primed.protocol.common.hold_queue import OVERHEAD, HoldQueue

ROOMY = {"max_packets": 10, "max_bytes": 1 << 20}


def test_each_key_has_its_own_queue_and_the_oldest_leaves_first():
    queue = HoldQueue()
    for key, item in ("a1", "b2", "a3"):
        queue.hold(key, item, 1, math.inf, **ROOMY)
    assert (len(queue), queue.first("a")) == (3, "1")
    assert queue.take("a") == ["1", "3"]
    assert ("a" in queue, "b" in queue, queue.take("a")) == (False, True, [])


def test_packets_are_limited_for_each_key_and_bytes_for_all():
    queue, limits = HoldQueue(), {"max_packets": 1, "max_bytes": 2 * (100 + OVERHEAD)}
    refusals = [queue.hold(key, "packet", 100, math.inf, **limits) for key in "aabc"]
    assert refusals == [None, "max_held_packets", None, "max_held_bytes"]
    queue.take("a")
    assert queue.hold("c", "packet", 100, math.inf, **limits) is None


def test_only_packets_whose_time_has_come_expire():
    queue = HoldQueue()
    for expires in (1, 2, 3):
        queue.hold("a", expires, 1, expires, **ROOMY)
    assert queue.take_expired("a", 2) == [1, 2]
    assert (queue.next_expiry("a"), queue.next_expiry("b")) == (3, math.inf)
