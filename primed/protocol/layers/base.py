"""What every layer shares: it stands between the driver and an inner protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import msgspec

from primed.protocol.common import Scheduler
from primed.protocol.contract import Action, Event, Protocol
from primed.protocol.report import Report, add_totals
from primed.protocol.wire import FrameError


class Layer(Scheduler, ABC):
    def __init__(self, inner: Protocol) -> None:
        super().__init__()
        self.inner = inner  # it may be replaced by a wrapper of itself at any time

    @abstractmethod
    def receive(self, event: Event) -> None:
        """Act on the event, or pass it down. On a tick, our own timers run after this."""

    def pass_down(self, event: Event) -> None:
        """The inner protocol's actions go to the driver. A layer sees them too, with `on`."""
        actions = self.inner.handle(event, self.now)
        self.actions += actions
        for action in actions:
            self.dispatch(action)

    def handle(self, event: Event, now: float) -> list[Action]:
        self.now = now
        self.receive(event)
        return super().handle(event, now)

    def deadline(self) -> float:
        return min(self.inner.deadline(), super().deadline())

    @property
    def flow_interval(self) -> float:
        return self.inner.flow_interval

    def report(self, now: float) -> Report:
        return add_totals(self.inner.report(now), self.sizes(), self.counters)


def reader(kind: Any, reason: str, counter: str = "malformed") -> Callable[[bytes], Any]:
    """Return a function that decodes a `kind` or refuses it. `{}` in `reason` is the cause."""
    decode = msgspec.msgpack.Decoder(kind).decode

    def read(encoded: bytes) -> Any:
        try:
            return decode(encoded)
        except (msgspec.DecodeError, ValueError, RecursionError) as cause:
            raise FrameError(reason.format(cause), counter) from cause

    return read
