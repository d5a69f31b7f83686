"""Virtual time."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any


class Clock:
    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, time: float, call: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (max(time, self.now), next(self._order), call, arguments))

    def next_time(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def run_until(self, time: float) -> None:
        while self._queue and self._queue[0][0] <= time:
            self.now, _, call, arguments = heapq.heappop(self._queue)
            call(*arguments)
        self.now = max(self.now, time)
