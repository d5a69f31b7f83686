"""Keyed deadlines. A key has at most one, so setting it again moves it."""

import heapq
import itertools
import math
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class Timers(Generic[Key]):
    def __init__(self) -> None:
        self._deadlines: dict[Key, float] = {}
        # A moved deadline stays in the heap until it surfaces; the dictionary has the truth.
        self._heap: list[tuple[float, int, Key]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self._deadlines)

    def __contains__(self, key: Key) -> bool:
        return key in self._deadlines

    def when(self, key: Key) -> float:
        return self._deadlines.get(key, math.inf)

    def set(self, key: Key, when: float) -> None:
        self._deadlines[key] = when
        heapq.heappush(self._heap, (when, next(self._order), key))
        if len(self._heap) > 2 * len(self._deadlines) + 64:
            self._heap = sorted((at, next(self._order), k) for k, at in self._deadlines.items())

    def cancel(self, key: Key) -> None:
        self._deadlines.pop(key, None)

    def earliest(self) -> float:
        while self._heap:
            when, _, key = self._heap[0]
            if self._deadlines.get(key) == when:
                return when
            heapq.heappop(self._heap)
        return math.inf

    def pop_due(self, now: float) -> Iterator[Key]:
        """Yield the keys that are due, including any that are set meanwhile."""
        while self.earliest() <= now:
            key = heapq.heappop(self._heap)[2]
            del self._deadlines[key]
            yield key
