"""What a node senses of the channel (III-I, and CAROM's III-F), and whether it is congested.

The radio is read once a period while some neighbour is heard, and more often among many neighbours.
"""

import math
from collections import Counter

from primed.protocol.common import NEVER
from primed.protocol.contract import Neighbor, RadioRead, ReadRadio
from primed.protocol.prime.link.neighbors import Link, Neighbors
from primed.protocol.prime.parameters import Mechanism

_FRAME_TIME = 150e-6  # seconds that each frame takes beyond its bytes: preamble, spacing and ack
_COPY_TIME = 500e-6  # seconds of air for a small frame that needs retries
_MANY = 5  # neighbours. With fewer, no other copy makes up for a frame that is lost
_MOST_GUESSED = 0.35  # the highest load that we assume without having measured it
_READINGS = 12  # in a period, at most
_COLLISIONS = 5  # bundles lost in a row, on a channel that is always busy
_MAX_SLOWDOWN = 10


class ChannelLoad(Mechanism):
    neighbors: Neighbors

    def __post_init__(self) -> None:
        self._missed: dict[Link, float] = self.runtime.table()  # when it last lost a few bundles
        self._reset()
        self.runtime.on(RadioRead, self._hear_reading)
        self.runtime.on_sweep(self._sample)

    def _reset(self) -> None:
        self.contention = self.mobility = self.queue = 0.0  # the paper's averages
        self.peak = 0.0  # the load while frames collide. It rises at once, and falls slowly
        self.source = "none"  # of the contention: "radio", or an estimate from "traffic"
        self._asked = NEVER
        self._around: frozenset[Neighbor] = frozenset()
        # These are by interface.
        self._readings: dict[str, tuple[float, RadioRead]] = {}
        self._busy: dict[str, float] = {}  # between the last two readings
        self._lossy_unicasts: Counter[str] = Counter()  # since the last reading
        self._reported: dict[str, float] = {}  # when the radio last said how a frame fared

    def is_congested(self) -> bool:
        """Collisions now lose more than weak links do, and every repeat causes more of them."""
        return self.peak >= self.runtime.parameters.crowded_load and self._may_congest()

    def has_room(self, full: float) -> bool:
        """By the latest readings, no interface was that busy or had a queue."""
        known = (name for name in self.runtime.interfaces if name in self._busy)
        return all(self._busy[name] < full and self._readings[name][1].queue <= 1 for name in known)

    def slowdown(self) -> float:
        """III-I's adaptive timers: a wait for the channel grows as in a queue, by 1/(1 - load)."""
        contention = self.contention if self.parameters.adaptive_timers else 0
        return 1 / max(1 - contention, 1 / _MAX_SLOWDOWN)

    def radio_reports_on(self, link: Link) -> bool:
        reported = self._reported.get(link.neighbor.interface, NEVER)
        return self.now - reported < self.parameters.memory_time

    def count_radio_report(self, link: Link) -> None:
        self._reported[link.neighbor.interface] = self.now

    def count_lossy_unicast(self, link: Link) -> None:
        self._lossy_unicasts[link.neighbor.interface] += 1

    def count_bundle(self, link: Link, number: int) -> None:
        excused = 1 + int(_COLLISIONS * self.peak) if self.is_congested() else 0
        if 0 < link.quality.heard_bundle(number, excused) <= _COLLISIONS:
            self._missed[link] = self.now
        # Signalling comes in bursts, and can jam the channel long before the period is over.
        if self._may_congest() and self.now - self._asked >= self.parameters.period / _READINGS:
            self._ask()

    def _sample(self) -> None:
        if not self.neighbors.links:
            self._reset()
            return
        around = frozenset(link.neighbor for link in self._heard_lately())
        if both := around | self._around:
            self.mobility = self._averaged(self.mobility, len(around ^ self._around) / len(both))
        self._around = around
        self._ask()

    def _ask(self) -> None:
        self._asked = self.now
        self.runtime.actions.append(ReadRadio())

    def _hear_reading(self, reading: RadioRead) -> None:
        then, before = self._readings.get(reading.interface, (self.now, reading))
        self._readings[reading.interface] = self.now, reading
        lossy_unicasts, elapsed = self._lossy_unicasts.pop(reading.interface, 0), self.now - then
        if not elapsed:
            return
        # Some drivers report a busy time that never moves, which is no report.
        if reading.busy and before.busy and reading.busy[1] > before.busy[1]:
            self.source, unheard = "radio", 0.0
            busy = (reading.busy[0] - before.busy[0]) / (reading.busy[1] - before.busy[1])
        else:
            self.source = "traffic"
            sending = (reading.size - before.size) * 8 / (self.parameters.channel_mbps * 1e6)
            busy = (sending + (reading.frames - before.frames) * _FRAME_TIME) / elapsed
            # We cannot hear our neighbours' unicast, so we assume that each sends as much as we do.
            unheard = lossy_unicasts * len(self.neighbors.links) * _COPY_TIME / elapsed
        periods = elapsed / self.parameters.period
        busy = self._busy[reading.interface] = min(1, max(0, busy))
        self.queue = self._averaged(self.queue, reading.queue, periods)
        self.contention = self._averaged(self.contention, busy, periods)
        load = max(busy, min(busy + unheard, _MOST_GUESSED)) if self._sees_collisions() else 0
        self.peak = max(load, self._averaged(self.peak, load, periods))

    def _sees_collisions(self) -> bool:
        """A weak link loses only its own frames, while collisions lose everybody's."""
        since = self.now - self.parameters.period
        missed = [self._missed.get(link, NEVER) > since for link in self._heard_lately()]
        return sum(missed) >= max(3, len(missed) / 3)

    def _heard_lately(self) -> list[Link]:
        since = self.now - self.parameters.period
        return [link for link in self.neighbors.links.values() if link.heard > since]

    def _may_congest(self) -> bool:
        return self.parameters.yielding and len(self.neighbors.links) >= _MANY

    def _averaged(self, average: float, reading: float, periods: float = 1) -> float:
        return reading + math.pow(1 - self.parameters.smoothing, periods) * (average - reading)
