"""Making a flow's first packets, and their answers, as prompt as the rest."""

from msgspec import Struct

from primed.protocol.common import NEVER
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Neighbors, airtime
from primed.protocol.prime.messages import MR, Data, MeshRequest


class _Start(Struct):
    """Our packets to a group that had no mesh."""

    first: float
    last: float = NEVER
    paced: bool = True  # they come one by one, so a later one will show a gap


class FirstPackets(paper.Addition):
    neighbors: Neighbors
    destinations: paper.Destinations
    bundler: paper.Bundler
    held: paper.HeldPackets
    routes: paper.Routes
    core: paper.Core
    requests: paper.MeshRequests

    def __post_init__(self) -> None:
        self._starts: dict[paper.Destination, _Start] = self.runtime.table()

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.reverse_routes:
            hooks.request_flooded.append(self._announce_source)
        if self.parameters.lone_floods:
            hooks.multicast_sent.append(self._flood)
            hooks.lease.append(
                lambda lease, group, _, link: lease if link or group not in self._starts else None
            )
        if self.parameters.lone_floods and self.parameters.recovery_time:
            hooks.sends_early.append(lambda g: g in self._starts and self._starts[g].paced)

    def _announce_source(self, request: MeshRequest, came_by: Link | None) -> None:
        """A first packet is usually answered, so an MA of its source travels with the MR."""
        if not request.flags & MR.OPENING:
            return
        if came_by is None:
            if own := self.destinations.obtain(request.source):
                self.core.issue(own)
        elif (source := self.destinations.known.get(request.source)) and source.route:
            self.bundler.announce(source)

    def _flood(self, group: paper.Destination, data: Data, idle: bool) -> bool:
        """One flood costs less than a mesh. A second packet will show a lasting interest.

        While that mesh forms, packets are flooded as well, if the channel can carry them so.
        """
        if idle:
            self._starts[group] = _Start(self.now)
        if (start := self._starts.get(group)) is None:
            return False
        pause, start.last, wait = self.now - start.last, self.now, self.parameters.election_wait
        start.paced &= pause >= self.parameters.jitter / 2
        formed = group.route and group.route_age(self.now) > wait / 3 and start.paced
        if formed or self.now - start.first > wait:
            del self._starts[group]
        elif self._has_time(data, pause) and self.requests.may_send():
            flags = MR.OPENING if idle else 0
            self.requests.originate(group, flags, self.parameters.horizon, data.cargo)
            return idle
        elif group.route and not start.paced:  # nothing may follow a burst, to show what it lost
            self.held.hold(group, paper.Held(data.cargo.packet, data))
            self.runtime.by(group.route.since + wait, self.routes.release, group)
            return True
        return False

    def _has_time(self, data: Data, pause: float) -> bool:
        """We and each neighbour can send a packet once, in half the time until the next comes."""
        size, neighbors = len(data.cargo.packet), self.neighbors
        return all(
            (1 + neighbors.count_on[name]) * airtime.of_broadcast(size, neighbors.rates(name))
            <= pause / 2
            for name in self.runtime.interfaces
        )
