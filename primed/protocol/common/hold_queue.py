"""Packets that wait for something, such as a route. They are bounded in number, bytes and time."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

OVERHEAD = 256  # bytes of bookkeeping charged to each packet, so that tiny ones count too

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")


class HoldQueue(Generic[K, T]):
    """There is a queue for each key, oldest first, and all of them share one budget of bytes."""

    def __init__(self) -> None:
        self._queues: dict[K, deque[tuple[T, int, float]]] = {}  # with its size and its expiry
        self._bytes = 0

    def __len__(self) -> int:
        return sum(map(len, self._queues.values()))

    def __contains__(self, key: K) -> bool:
        return key in self._queues

    def count(self, key: K) -> int:
        return len(self._queues.get(key, ()))

    def hold(
        self, key: K, item: T, size: int, expires: float, *, max_packets: float, max_bytes: int
    ) -> str | None:
        """Queue the item, or return the name of the limit that it would pass."""
        if self.count(key) >= max_packets:
            return "max_held_packets"
        if self._bytes + size + OVERHEAD > max_bytes:
            return "max_held_bytes"
        self._queues.setdefault(key, deque()).append((item, size + OVERHEAD, expires))
        self._bytes += size + OVERHEAD
        return None

    def first(self, key: K) -> T | None:
        return self._queues[key][0][0] if key in self else None

    def next_expiry(self, key: K) -> float:
        return self._queues[key][0][2] if key in self else math.inf

    def take(self, key: K, while_: Callable[[], bool] = lambda: True) -> list[T]:
        """Remove and return the oldest items: all of them, or for as long as `while_` holds."""
        taken = []
        while key in self and while_():
            item, size, _ = self._queues[key].popleft()
            self._bytes -= size
            taken.append(item)
            if not self._queues[key]:
                del self._queues[key]
        return taken

    def take_expired(self, key: K, now: float) -> list[T]:
        return self.take(key, lambda: self.next_expiry(key) <= now)
