"""Duplicate detection for numbered streams, in constant space for each stream."""

from collections import OrderedDict
from collections.abc import Hashable

from msgspec import Struct

WINDOW = 4096  # a number this far behind its stream's highest counts as seen
_MASK = (1 << WINDOW) - 1


class _Window(Struct):
    highest: int
    seen: int  # bit n stands for the number `highest - n`
    touched: float


class DuplicateFilter:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._windows: OrderedDict[Hashable, _Window] = OrderedDict()  # longest idle first

    def __len__(self) -> int:
        return len(self._windows)

    def has(self, stream: Hashable, number: int) -> bool:
        window = self._windows.get(stream)
        if window is None or number > window.highest:
            return False
        behind = window.highest - number
        return behind >= WINDOW or bool(window.seen & 1 << behind)

    def add(self, stream: Hashable, number: int, now: float) -> bool:
        """Record a number, and say whether it was new."""
        window = self._windows.get(stream)
        if window is None:
            while len(self._windows) >= self.capacity:
                self._windows.popitem(last=False)
            window = self._windows[stream] = _Window(number, 0, now)
        if (ahead := number - window.highest) > 0:
            window.seen = (window.seen << ahead | 1) & _MASK if ahead < WINDOW else 1
            window.highest = number
        elif self.has(stream, number):
            return False
        else:
            window.seen |= 1 << window.highest - number
        window.touched = now
        self._windows.move_to_end(stream)
        return True

    def forget_before(self, time: float) -> int:
        """Return the number of streams that are left."""
        while self._windows and next(iter(self._windows.values())).touched <= time:
            self._windows.popitem(last=False)
        return len(self._windows)
