"""Duplicate detection for numbered streams, in constant space for each stream."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Protocol

from msgspec import Struct

WINDOW = 4096  # a number this far behind its stream's highest counts as seen
_MASK = (1 << WINDOW) - 1


class SharedWindow(Protocol):
    """The numbers that a driver has dealt with under a lease, and those that we have claimed."""

    def has(self, number: int) -> bool: ...

    def claim(self, number: int) -> bool:
        """Return whether the packet is ours to deal with."""


class Window(Struct, eq=False):
    highest: int
    seen: int = 0  # bit n stands for the number `highest - n`
    touched: float = 0.0
    shared: SharedWindow | None = None


class DuplicateFilter:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._windows: OrderedDict[Hashable, Window] = OrderedDict()  # longest idle first

    def __len__(self) -> int:
        return len(self._windows)

    def window(self, stream: Hashable) -> Window | None:
        return self._windows.get(stream)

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
            window = self._windows[stream] = Window(number, 0, now)
        if (ahead := number - window.highest) > 0:
            window.seen = (window.seen << ahead | 1) & _MASK if ahead < WINDOW else 1
            window.highest = number
        elif self.has(stream, number):
            return False
        else:
            window.seen |= 1 << window.highest - number
        window.touched = now
        self._windows.move_to_end(stream)
        return window.shared is None or window.shared.claim(number)

    def forget_before(self, time: float) -> int:
        """Return the number of streams that are left."""
        while self._windows and next(iter(self._windows.values())).touched <= time:
            self._windows.popitem(last=False)
        return len(self._windows)
