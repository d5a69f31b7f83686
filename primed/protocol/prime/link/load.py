"""What a node senses of the channel, for the adaptive strategies (III-I, and CAROM's III-F).

The radio is read once a period while some neighbour is heard.
"""

import math

from primed.protocol.common import NEVER
from primed.protocol.contract import Neighbor, RadioRead, ReadRadio
from primed.protocol.prime.link.neighbors import Neighbors
from primed.protocol.prime.parameters import Mechanism

_FRAME_TIME = 150e-6  # seconds that each frame takes beyond its bytes: preamble, spacing and ack
_MAX_SLOWDOWN = 10
_BURST = 4  # frames that may wait on a channel with room to spare


class ChannelLoad(Mechanism):
    neighbors: Neighbors

    def __post_init__(self) -> None:
        self._reset()
        self.runtime.on(RadioRead, self._hear_reading)
        self.runtime.on_sweep(self._sample)

    def _reset(self) -> None:
        self.contention = self.mobility = self.queue = 0.0  # the paper's averages
        self.source = "none"  # of the contention: "radio", or an estimate from "traffic"
        self._asked = NEVER
        self._around: frozenset[Neighbor] = frozenset()
        self._readings: dict[str, tuple[float, RadioRead]] = {}  # by interface

    def slowdown(self) -> float:
        """III-I's adaptive timers: a wait for the channel grows as in a queue, by 1/(1 - load)."""
        contention = self.contention if self.parameters.adaptive_timers else 0
        return 1 / max(1 - contention, 1 / _MAX_SLOWDOWN)

    def refresh(self, interface: str) -> None:
        """Ask for a reading, unless the last one is recent."""
        then, _ = self._readings.get(interface, (NEVER, None))
        if self.now - max(then, self._asked) >= self.parameters.fastest_probe:
            self._asked = self.now
            self.runtime.actions.append(ReadRadio())

    def has_backlog(self, interface: str) -> bool:
        """Frames wait to be sent there, by the last reading. This also asks for a new one."""
        self.refresh(interface)
        _, reading = self._readings.get(interface, (NEVER, None))
        return reading is not None and reading.queue > _BURST

    def _sample(self) -> None:
        if not self.neighbors.links:
            self._reset()
            return
        since, links = self.now - self.parameters.period, self.neighbors.links
        around = frozenset(neighbor for neighbor, link in links.items() if link.heard > since)
        if both := around | self._around:
            self.mobility = self._averaged(self.mobility, len(around ^ self._around) / len(both))
        self._around = around
        self.runtime.actions.append(ReadRadio())

    def _hear_reading(self, reading: RadioRead) -> None:
        then, before = self._readings.get(reading.interface, (self.now, reading))
        self._readings[reading.interface] = self.now, reading
        if not (elapsed := self.now - then) or reading.interface not in self.runtime.interfaces:
            return
        # Some drivers report a busy time that never moves, which is no report.
        if reading.busy and before.busy and reading.busy[1] > before.busy[1]:
            self.source = "radio"
            busy = (reading.busy[0] - before.busy[0]) / (reading.busy[1] - before.busy[1])
        else:
            self.source = "traffic"
            mbps = self.neighbors.rates(reading.interface).broadcast
            sending = (reading.size - before.size) * 8e-6 / mbps
            busy = (sending + (reading.frames - before.frames) * _FRAME_TIME) / elapsed
        periods = elapsed / self.parameters.period
        self.queue = self._averaged(self.queue, reading.queue, periods)
        self.contention = self._averaged(self.contention, min(1, max(0, busy)), periods)

    def _averaged(self, average: float, reading: float, periods: float = 1) -> float:
        return reading + math.pow(1 - self.parameters.smoothing, periods) * (average - reading)
