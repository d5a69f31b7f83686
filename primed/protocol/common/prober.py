"""Sends something again and again, until it is answered or it is time to give up."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from primed.protocol.common.scheduler import Scheduler

S = TypeVar("S", bound=Hashable)


@dataclass
class Prober(Generic[S]):
    """A subject is whatever waits for an answer: a link, or one message."""

    scheduler: Scheduler
    send: Callable[[S, int], float]  # makes the nth try, and returns the seconds to wait for it
    tries_allowed: Callable[[S], int]
    give_up: Callable[[S], None]

    def __post_init__(self) -> None:
        self._tries: dict[S, int] = self.scheduler.table()

    def __contains__(self, subject: S) -> bool:
        return subject in self._tries

    def start(self, subject: S, tries: int = 1) -> None:
        """Send the first try. If the subject was being probed, its count starts again."""
        self._tries[subject] = tries
        wait = self.send(subject, tries)
        self.scheduler.at(self.scheduler.now + wait, self._time_out, subject)

    def stop(self, subject: S) -> None:
        if self._tries.pop(subject, None):
            self.scheduler.cancel(self._time_out, subject)

    def _time_out(self, subject: S) -> None:
        if self._tries[subject] < self.tries_allowed(subject):
            self.start(subject, self._tries[subject] + 1)
        else:
            self.stop(subject)
            self.give_up(subject)
