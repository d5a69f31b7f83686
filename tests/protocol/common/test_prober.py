"""Retries until an answer comes, or until the tries are spent."""

import math

from primed.protocol.common import Prober, Scheduler
from primed.protocol.contract import Tick


def probing():
    """A link is probed three times, and the nth try is given n seconds."""
    scheduler, log = Scheduler(), []

    def send(_, attempt):
        log.append((scheduler.now, attempt))
        return attempt

    prober = Prober(scheduler, send, lambda _: 3, lambda link: log.append((scheduler.now, link)))
    scheduler.handle(Tick(), 0)
    prober.start("link")
    return scheduler, prober, log


def test_it_gives_up_once_the_last_try_has_had_its_time():
    scheduler, prober, log = probing()
    while scheduler.deadline() < math.inf:
        scheduler.handle(Tick(), scheduler.deadline())
    assert log == [(0, 1), (1, 2), (3, 3), (6, "link")]
    assert "link" not in prober


def test_an_answer_ends_the_tries():
    scheduler, prober, log = probing()
    prober.stop("link")
    assert (log, "link" in prober, scheduler.deadline()) == ([(0, 1)], False, math.inf)


def test_starting_again_restarts_the_count():
    scheduler, prober, log = probing()
    scheduler.handle(Tick(), 1)
    prober.start("link")
    assert (log[-1], scheduler.deadline()) == ((1, 1), 2)
