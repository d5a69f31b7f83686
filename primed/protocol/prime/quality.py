"""How much a link loses, and what that makes it cost.

There are no hellos to count, so bundles are numbered and a hearer counts the gaps. Probes and acks
tell each end what the other has seen.
"""

import math
from collections import deque

from primed.protocol.prime.messages import HOP

NUMBERS = 256
_WINDOW = 48  # bundles heard
_LATE = 16  # a number this little behind was overtaken, and is not a wrap
_SURE = 8  # bundles without a gap that show a link to be clean
_TRIES = 4  # the radio's for each unicast frame, at a cautious guess
_WORST = 0.97
_LOSSY = 0.05
_PER_LOSS = 100 * HOP  # the cost of losing packets: one in a hundred is as bad as another hop


class Quality:
    def __init__(self) -> None:
        self.loss_in = 0.0
        self.loss_out = 0.0
        self.cost = HOP
        self._gaps: deque[int] = deque(maxlen=_WINDOW)
        self._last: int | None = None

    @property
    def is_lossy(self) -> bool:
        return max(self.loss_in, self.loss_out) > _LOSSY

    @property
    def is_clean(self) -> bool:
        return len(self._gaps) >= _SURE and not self.is_lossy

    @property
    def round_trip_success(self) -> float:
        return (1 - self.loss_in**_TRIES) * (1 - self.loss_out**_TRIES)

    def restarted(self) -> None:
        self._last = None

    def heard_bundle(self, number: int) -> None:
        gap = number if self._last is None else (number - self._last - 1) % NUMBERS
        if self._last is not None and gap >= NUMBERS - _LATE:
            if self._gaps[-1] and gap < NUMBERS - 1:
                self._gaps[-1] -= 1
        else:
            self._gaps.append(gap)
            self._last = number
        if lost := sum(self._gaps):
            # One long gap is time spent out of range, and says nothing of the link now.
            *_, second, longest = sorted([0, *self._gaps])
            lost -= longest - second
        if lost or self.loss_in:
            self.loss_in = min(_WORST, lost / (lost + len(self._gaps)))
            self._reckon()

    def heard_report(self, percent: int) -> None:
        self.loss_out = min(_WORST, percent / 100)
        self._reckon()

    def _reckon(self) -> None:
        """The air that retries take, and the packets that they do not save."""
        # Until the neighbour tells us otherwise, take the way out to be like the way in.
        loss = max(self.loss_in, self.loss_out)
        self.cost = round(HOP / (1 - loss) - _PER_LOSS * math.log(1 - loss**_TRIES))
