"""A run's clock, and whether the host managed to keep to it."""

import math
import time

import trio

from netns_lab.engines.netns.testbed import machine

_LATE = 0.05  # seconds: the scale of the protocols' own timers
_LATE_SHARE = 0.01
_IDLE_SHARE = 0.03  # with less idle time than this in a second, daemons were kept waiting
_FULL_SHARE = 0.2


class RunClock:
    def __init__(self) -> None:
        self._start = math.inf
        self._waits = self._late = self._seconds = self._full = 0
        self._worst = 0.0

    def start_in(self, seconds: float) -> float:
        """Return when time 0 will be, by the monotonic clock."""
        self._start = time.monotonic() + seconds
        return self._start

    def now(self) -> float:
        return time.monotonic() - self._start

    async def until(self, due: float) -> None:
        await trio.sleep(max(0, due - self.now()))
        lateness = self.now() - due
        self._waits += 1
        self._late += lateness > _LATE
        self._worst = max(self._worst, lateness)

    async def watch_load(self) -> None:
        await self.until(0)
        while True:
            idle_before, all_before = machine.processor_time()
            await trio.sleep(1)
            idle, total = machine.processor_time()
            self._seconds += 1
            self._full += idle - idle_before < _IDLE_SHARE * (total - all_before)

    def warnings(self) -> list[str]:
        symptoms = []
        if self._late > _LATE_SHARE * self._waits:
            symptoms.append(
                f"{self._late / self._waits:.0%} of packets and events were over"
                f" {_LATE * 1000:.0f} ms late, the worst by {self._worst:.2f} s"
            )
        if self._full > _FULL_SHARE * self._seconds:
            symptoms.append(f"every core was full for {self._full} of {self._seconds} seconds")
        return [f"the host was too busy to keep time: {sign}" for sign in symptoms]
