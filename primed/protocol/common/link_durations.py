"""The mobility-aware counter scheme: how many copies of a packet make our own needless.

It asks for more copies when most links to forwarding neighbours last a middling time.
"""

from collections import Counter

from primed.protocol.contract import Neighbor

_SLOT, _SLOTS = 3.0, 30  # link durations are taken over 90 s
_MIDDLING = (21.0, 75.0)  # seconds
FEW, MANY = 2, 3


class LinkDurations:
    def __init__(self) -> None:
        self._slots: dict[Neighbor, set[int]] = {}  # in which each sent data

    def __len__(self) -> int:
        return len(self._slots)

    def heard(self, neighbor: Neighbor, now: float, limit: int) -> None:
        if neighbor in self._slots or len(self._slots) < limit:
            self._slots.setdefault(neighbor, set()).add(int(now // _SLOT))

    def copies_enough(self, now: float) -> int:
        """Slide the window, and go by the interval that most link durations are in."""
        oldest = int(now // _SLOT) - _SLOTS
        kept = {n: {slot for slot in slots if slot > oldest} for n, slots in self._slots.items()}
        self._slots = {neighbor: slots for neighbor, slots in kept.items() if slots}
        intervals: Counter[int] = Counter()
        for slots in self._slots.values():
            ups = sum(slot - 1 not in slots for slot in slots)
            intervals[sum(len(slots) * _SLOT / ups >= bound for bound in _MIDDLING)] += 1
        return MANY if intervals and intervals[1] == max(intervals.values()) else FEW
