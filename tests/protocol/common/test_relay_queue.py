"""Delayed relays: on a timer, suppressed by copies, or in a batch."""

import math

import pytest

from primed.protocol.common import RelayQueue, Scheduler
from primed.protocol.contract import Tick


@pytest.fixture
def parts():
    scheduler, sent = Scheduler(), []
    return scheduler, RelayQueue(scheduler, sent.append), sent


def test_a_packet_leaves_when_it_is_due(parts):
    scheduler, queue, sent = parts
    queue.add("late", 2)
    queue.add("early", 1)
    scheduler.handle(Tick(), 1)
    assert (sent, len(queue), scheduler.deadline()) == (["early"], 1, 2)


def test_enough_copies_suppress_a_relay(parts):
    scheduler, queue, sent = parts
    for name, enough in {"needless": 2, "needed": 3}.items():
        queue.add(name, 1, name, enough=lambda enough=enough: enough)
        assert queue.hear_copy(name)
    assert not queue.hear_copy("unknown")
    scheduler.handle(Tick(), 1)
    assert (sent, scheduler.counters["relays_suppressed"]) == (["needed"], 1)


def test_a_threshold_that_is_a_function_is_read_when_the_packet_is_due(parts):
    scheduler, queue, sent = parts
    thresholds = [1]
    queue.add("packet", 1, "name", enough=lambda: thresholds[-1])
    assert "name" in queue
    thresholds.append(2)
    scheduler.handle(Tick(), 1)
    assert sent == ["packet"]


def test_a_batch_has_the_packets_that_are_due_and_sets_no_timer(parts):
    scheduler, queue, sent = parts
    for name, due in {"second": 2, "first": 1, "later": 3}.items():
        queue.add(name, due, name, batched=True)
    assert scheduler.deadline() == math.inf
    scheduler.handle(Tick(), 2)
    assert (queue.take_batch(), sent) == ((["first", "second"], True), [])
