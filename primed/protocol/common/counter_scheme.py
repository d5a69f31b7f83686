"""The counter scheme: how many copies of a packet make our own needless.

If adaptive, it asks for more copies when most links to forwarding neighbours last a middling time.
"""

import math
from collections import Counter
from typing import Any

from primed.protocol.common.runtime import Mechanism
from primed.protocol.contract import Neighbor

_SLOT, _SLOTS = 3.0, 30  # link durations are taken over 90 s
_MIDDLING = (21.0, 75.0)  # seconds
_FEW, _MANY = 2, 3


class CounterScheme(Mechanism[Any]):
    def __post_init__(self) -> None:
        self._slots: dict[Neighbor, set[int]] = {}  # in which each sent data
        self._adapted = _FEW
        self.runtime.on_sweep(self._adapt)

    def heard(self, neighbor: Neighbor, limit: int) -> None:
        room = neighbor in self._slots or len(self._slots) < limit
        if room and self.parameters.suppression == "adaptive":
            self._slots.setdefault(neighbor, set()).add(int(self.now // _SLOT))

    def copies_enough(self) -> float:
        scheme, fixed = self.parameters.suppression, self.parameters.suppression_count
        return {"off": math.inf, "fixed": float(fixed), "adaptive": self._adapted}[scheme]

    def _adapt(self) -> int:
        """Slide the window, and go by the interval that most link durations are in."""
        oldest = int(self.now // _SLOT) - _SLOTS
        kept = {n: {slot for slot in slots if slot > oldest} for n, slots in self._slots.items()}
        self._slots = {neighbor: slots for neighbor, slots in kept.items() if slots}
        intervals: Counter[int] = Counter()
        for slots in self._slots.values():
            ups = sum(slot - 1 not in slots for slot in slots)
            intervals[sum(len(slots) * _SLOT / ups >= bound for bound in _MIDDLING)] += 1
        self._adapted = _MANY if intervals and intervals[1] == max(intervals.values()) else _FEW
        return len(self._slots)
