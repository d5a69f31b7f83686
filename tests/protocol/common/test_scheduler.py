"""Subscriptions and timers."""

import math

from primed.protocol.common import Scheduler
from primed.protocol.contract import Note, Survey, Tick


def started():
    scheduler = Scheduler()
    scheduler.handle(Tick(), 0)
    return scheduler


def test_handlers_run_in_order_and_their_actions_are_returned_once():
    scheduler = started()
    scheduler.on(Survey, lambda _: scheduler.note("first"))
    scheduler.on(Survey, lambda _: scheduler.note("second"))
    assert scheduler.handle(Survey(), 1) == [Note("first", {}), Note("second", {})]
    assert scheduler.handle(Tick(), 1) == []


def test_each_way_to_set_a_timer_treats_a_running_one_differently():
    scheduler, fired = started(), []
    assert scheduler.start(5, fired.append, "a")
    assert not scheduler.start(1, fired.append, "a")
    scheduler.after(7, fired.append, "a")
    assert scheduler.deadline() == 5
    scheduler.by(3, fired.append, "a")
    assert scheduler.deadline() == 3
    scheduler.at(9, fired.append, "a")
    assert scheduler.deadline() == 9


def test_only_a_tick_runs_timers_and_the_earliest_goes_first():
    scheduler, fired = started(), []
    for name, when in {"late": 2, "early": 1, "cancelled": 1}.items():
        scheduler.at(when, fired.append, name)
    scheduler.cancel(fired.append, "cancelled")
    scheduler.handle(Survey(), 3)
    assert fired == []
    scheduler.handle(Tick(), 3)
    assert (fired, scheduler.deadline()) == (["early", "late"], math.inf)


def test_forgetting_a_subject_drops_its_entries_and_timers():
    scheduler = started()
    table = scheduler.table({"gone": 1, "kept": 2})
    scheduler.at(1, print, "gone")
    scheduler.forget("gone")
    assert (table, scheduler.deadline()) == ({"kept": 2}, math.inf)


def test_timers_with_arguments_are_bounded_and_periodic_work_still_starts():
    scheduler = started()
    accepted = sum(scheduler.start(1, print, n) for n in range(20_000))
    assert accepted == scheduler.sizes()["timers"] == 16384
    assert scheduler.is_full()
    assert scheduler.start(1, print)
