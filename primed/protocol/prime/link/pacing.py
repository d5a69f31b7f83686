"""When a link that we rely on is due for a probe.

A link needs none while something else shows that it works. Data that comes back over it does: its
sender watches the link too, and would probe us if it heard nothing.
"""

import math
from collections import defaultdict

from msgspec import Struct

from primed.protocol.common import NEVER
from primed.protocol.prime.link.budget import Budget
from primed.protocol.prime.link.neighbors import Link
from primed.protocol.prime.parameters import Mechanism

_PACKETS = 3  # for each probe, unless they take a third of a period
_SLACK = 0.9  # of an interval, so that a repair can follow within two
_GAP_DECAY = 0.1  # seconds a second
_BURST_GAP = 0.001  # seconds. Packets that come closer than this count as one


class _Traffic(Struct):
    sent: float = NEVER  # when we last relied on the link
    packets: int = 0  # since it last proved itself, counted up to a few
    fast: float = NEVER  # when it last carried a fast flow
    came_back: float = NEVER  # when the neighbour's data last did
    longest_gap: float = 0  # of late, in that data
    delivered: float = NEVER  # when the radio last reported a delivery


class Pacing(Mechanism):
    budget: Budget

    def __post_init__(self) -> None:
        self.last_round_trip = 0.0  # on any link, as a guess for those that are new
        self._traffic: dict[Link, _Traffic] = self.runtime.table(defaultdict(_Traffic))

    def note_sent(self, link: Link, *, soon: bool, fast: bool) -> bool:
        """Return whether this packet may have brought the next probe forward."""
        traffic = self._traffic[link]
        traffic.sent = self.runtime.now
        if fast:
            traffic.fast = traffic.sent
        if sooner := traffic.packets < _PACKETS or fast:
            traffic.packets = _PACKETS if soon or fast else traffic.packets + 1
        return sooner

    def note_data_back(self, link: Link) -> None:
        traffic, now = self._traffic[link], self.runtime.now
        if now - traffic.came_back >= _BURST_GAP:
            gap = min(now - traffic.came_back, self.parameters.probe_interval)
            traffic.longest_gap = max(gap, traffic.longest_gap - gap * _GAP_DECAY)
            traffic.came_back, traffic.packets = now, 0

    def note_probed(self, link: Link) -> bool:
        """The neighbour has not heard us of late. Return whether it should have."""
        traffic = self._traffic[link]
        traffic.came_back = NEVER
        if sending := self.now - traffic.sent < self.parameters.probe_interval:
            traffic.packets = _PACKETS
        return sending

    def note_confirmed(self, link: Link) -> None:
        self._traffic[link].packets = 0

    def note_delivered(self, link: Link) -> None:
        self._traffic[link].delivered = self.now

    def due(self, link: Link) -> float:
        traffic = self._traffic[link]
        if not traffic.packets:
            return math.inf
        proof = max(link.confirmed, traffic.came_back)
        due = proof + self._interval(link, traffic)
        if self.is_exempt(link):
            return due
        # Over its budget a node probes less often, but never so seldom that a break goes unseen.
        free = self.budget.free_at(link.neighbor.interface)
        periods = 1 if self._is_quick(link) else 2
        return max(due, min(free, proof + periods * self.parameters.period))

    def is_fast(self, link: Link) -> bool:
        return self.now - self._traffic[link].fast < self.parameters.probe_interval

    def is_exempt(self, link: Link) -> bool:
        """Its probes are free: a break would lose much, and quick answers show there is room."""
        return self._is_quick(link) and self.is_fast(link)

    def is_held_back(self, link: Link) -> bool:
        """Airtime is short, so a miss is as likely to be a queue as a break."""
        return not (self.is_exempt(link) or self.budget.allows(link.neighbor.interface))

    def round_trip(self, link: Link) -> float:
        return self.last_round_trip if link.round_trip is None else link.round_trip

    def _is_quick(self, link: Link) -> bool:
        return self.round_trip(link) < self.parameters.probe_retry / 2

    def _interval(self, link: Link, traffic: _Traffic) -> float:
        """How long the link may be silent."""
        parameters = self.parameters
        usual, lately = _SLACK * parameters.probe_interval, self.now - parameters.period / 3
        if traffic.packets < _PACKETS:
            return max(usual, parameters.period / 3)
        if not self.is_fast(link) or traffic.delivered > lately:  # the radio will report a failure
            return usual
        # A radio tries each packet for a dead link at length, and holds up all that are behind it.
        gap = traffic.longest_gap if traffic.came_back > lately else 0
        return min(usual, 2 * max(parameters.fastest_probe, gap))
