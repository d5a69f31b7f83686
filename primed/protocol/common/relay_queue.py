"""Packets that wait a moment before we relay them.

Neighbours that relay one frame at one instant collide, so each waits for a random time. The wait is
also a chance to hear others relay the packet first, and to let several packets share a frame.
"""

import math
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from msgspec import Struct

from primed.protocol.common.scheduler import Scheduler

T = TypeVar("T")


class _Waiting(Struct, Generic[T]):
    packet: T
    due: float
    enough: Callable[[], float]
    batched: bool
    copies: int = 1


class RelayQueue(Generic[T]):
    def __init__(self, scheduler: Scheduler, send: Callable[[T], None]) -> None:
        self._scheduler, self._send = scheduler, send
        self._waiting: dict[Hashable, _Waiting[T]] = {}
        scheduler.gauge("waiting", self.__len__)

    def __len__(self) -> int:
        return len(self._waiting)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._waiting

    def add(
        self,
        packet: T,
        due: float,
        name: Hashable = None,
        *,
        enough: Callable[[], float] = lambda: math.inf,
        batched: bool = False,
    ) -> None:
        """Send it when it is due, unless we have by then heard `enough()` copies under its `name`.

        A `batched` packet has no timer. It leaves with the first `take_batch` after it is due.
        """
        name = object() if name is None else name
        self._waiting[name] = _Waiting(packet, due, enough, batched)
        if not batched:
            self._scheduler.at(due, self._relay, name)

    def hear_copy(self, name: Hashable) -> bool:
        """Count a neighbour's copy of a packet. Return whether that packet is waiting here."""
        if waiting := self._waiting.get(name):
            waiting.copies += 1
        return waiting is not None

    def take_batch(self) -> tuple[list[T], bool]:
        """Return the batched packets that are due, earliest first, and whether others are left."""
        batched = [name for name, waiting in self._waiting.items() if waiting.batched]
        due = [self._waiting.pop(n) for n in batched if self._waiting[n].due <= self._scheduler.now]
        due.sort(key=lambda waiting: waiting.due)
        return [waiting.packet for waiting in due], len(due) < len(batched)

    def _relay(self, name: Hashable) -> None:
        waiting = self._waiting.pop(name, None)
        if waiting and waiting.copies < waiting.enough():
            self._send(waiting.packet)
        else:
            self._scheduler.counters["relays_suppressed"] += 1
