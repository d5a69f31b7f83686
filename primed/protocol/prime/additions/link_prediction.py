"""Leaving a link before it breaks. The idea is LPBR's: dead reckoning, and a disc for a range.

A link that is about to cross that range is made costly, and is not given up. So traffic stays on it
until there is another path, and a wrong guess costs an MR and loses no packet.
"""

import math

from primed.protocol.common import NEVER, positions
from primed.protocol.common.positions import TimedFix
from primed.protocol.contract import Located
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, LinkChanged
from primed.protocol.prime.messages import HOP, Place

_INTERVAL = 1.0  # seconds between our places, as between a GPS receiver's fixes
_LIFETIME = 3.0  # seconds for which a neighbour's place is used
_GRACE = 2.0  # a link that works for this many seconds beyond the range is trusted again
_SHORTEST_WAIT = 0.05
_LEAVING_COST = 16 * HOP
_DETOUR, _WIDEST = 2, 8  # hops


class LinkPrediction(paper.Addition):
    destinations: paper.Destinations
    searches: paper.Searches

    def __post_init__(self) -> None:
        self._ours: TimedFix | None = None
        self._theirs: dict[Link, TimedFix] = self.runtime.table()
        self._costs: dict[Link, int] = self.runtime.table()  # of the links that are about to break
        self._sent: dict[Link | str, float] = self.runtime.table()  # by link, or by interface
        self.runtime.on(Located, self._locate)
        self.runtime.on(Place, self._hear_place)

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.radio_range:
            hooks.link_cost.append(lambda link: self._costs.get(link, 0))
            hooks.piggyback.append(self._place_for)

    def _place_for(self, to: Link | str) -> list[Place]:
        if self._ours is None or self.now - self._sent.get(to, NEVER) < _INTERVAL:
            return []
        self._sent[to] = self.now
        return [Place(positions.pack(self._ours.at(self.now)))]

    def _locate(self, event: Located) -> None:
        self._ours = TimedFix(event.fix, self.now) if event.fix else None
        for link in self._theirs:
            self.runtime.after(0, self._predict, link)

    def _hear_place(self, place: Place, link: Link) -> None:
        if self._ours and self.parameters.radio_range:
            self._theirs[link] = TimedFix(positions.unpack(place.fix), self.now)
            self.runtime.after(0, self._predict, link)

    def _predict(self, link: Link) -> None:
        ours, theirs, reach = self._ours, self._theirs.get(link), self.parameters.radio_range
        if not (ours and theirs and reach and self.now - theirs.when < _LIFETIME):
            self._theirs.pop(link, None)
            self._set_cost(link, 0)
            return
        times = (self.now - _GRACE, self.now + self.parameters.foresight)
        lately, soon = (positions.distance(ours.at(time), theirs.at(time)) for time in times)
        leaving = lately <= reach < soon
        self._set_cost(link, _LEAVING_COST if leaving else 0)
        speed = math.hypot(ours.fix.east - theirs.fix.east, ours.fix.north - theirs.fix.north)
        if leaving:
            self.runtime.after(_GRACE / 2, self._predict, link)
        elif 0 <= reach - soon < speed * _LIFETIME:
            self.runtime.after(max(_SHORTEST_WAIT, (reach - soon) / speed), self._predict, link)

    def _set_cost(self, link: Link, cost: int) -> None:
        if cost == self._costs.get(link, 0):
            return
        self._costs[link] = cost
        using = [d for d in self.destinations.known.values() if d.next_hop == link.neighbor]
        horizons = {destination: self._horizon(destination) for destination in using}
        self.runtime.dispatch(LinkChanged(link))
        for destination, horizon in horizons.items() if cost else ():
            if self.searches.is_needed(destination):
                self.runtime.counters["breaks_foreseen"] += 1
                if destination.next_hop == link.neighbor:  # no neighbour offers another path
                    self.searches.start_with(destination, horizon)

    def _horizon(self, destination: paper.Destination) -> int:
        """An answer will come over the old link and end the search, so one MR must be enough."""
        hops = destination.route.distance // HOP + _DETOUR if destination.route else 0
        wide = min(hops, _WIDEST, self.parameters.horizon)
        return max(wide, self.searches.first_horizon(destination))
