"""The small structures that protocols share, each against a plain model of itself."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from primed.protocol.common.duplicates import WINDOW, DuplicateFilter
from primed.protocol.common.rate import RateLimit
from primed.protocol.common.scheduler import Scheduler
from primed.protocol.contract import Tick

quick = settings(derandomize=True, deadline=None, max_examples=100)


@quick
@given(st.lists(st.tuples(st.integers(0, 5), st.none() | st.integers(0, 50)), max_size=300))
def test_timers_fire_once_each_at_their_last_deadline(changes):
    scheduler, model, fired = Scheduler(), {}, []
    for key, when in changes:
        if when is None:
            scheduler.cancel(fired.append, key)
            model.pop(key, None)
        else:
            scheduler.at(when, fired.append, key)
            model[key] = when
        assert scheduler.deadline() == min(model.values(), default=math.inf)
    scheduler.handle(Tick(), 25)
    assert [model[key] for key in fired] == sorted(t for t in model.values() if t <= 25)
    assert scheduler.sizes()["timers"] == len(model) - len(fired)


@quick
@given(st.lists(st.integers(0, 20) | st.integers(WINDOW - 10, WINDOW + 30) | st.just(2**62)))
def test_a_number_is_new_once_and_only_inside_the_window(numbers):
    duplicates, seen = DuplicateFilter(4), set()
    for number in numbers:
        new = number not in seen and number > max(seen, default=0) - WINDOW
        assert duplicates.add("stream", number, 0) == new
        seen.add(number)


def test_a_full_filter_forgets_the_stream_that_was_idle_longest():
    duplicates = DuplicateFilter(2)
    for time, (stream, number) in enumerate([("a", 0), ("b", 0), ("a", 1), ("c", 0)]):
        duplicates.add(stream, number, time)
    assert [duplicates.has(stream, 0) for stream in "abc"] == [True, False, True]


def test_a_rate_limit_allows_its_burst_and_then_its_rate():
    limit = RateLimit(per_second=10, burst_time=0.5)
    assert sum(limit.allows(0) for _ in range(100)) == 5
    assert sum(limit.allows(step / 128) for step in range(1, 258)) == 20
