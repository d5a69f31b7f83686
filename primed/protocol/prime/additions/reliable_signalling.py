"""Getting MRs and MAs across lossy links, which a single broadcast often fails to do.

Every node relays a wide MR, so hearing a neighbour do that acknowledges it. Those that we do not
hear get it again, by unicast. An MA also goes by unicast to the neighbours that depend on it.
"""

from collections import Counter

from msgspec import Struct, field
from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.prime import paper
from primed.protocol.prime.link import ChannelLoad, Link, Liveness, Neighbors
from primed.protocol.prime.link.quality import TRIES
from primed.protocol.prime.messages import FAR, MR, MeshRequest

_REPEATS = 3
_MAX_FLOODS = 256
_SILENT = 0.45  # the least loss that we assume of a link over which we heard no relay
_RISK = 0.05  # the chance that we accept of every copy being lost


class _Flood(Struct, eq=False):
    request: MeshRequest
    since: float
    has_it: set[Link]
    echoes: int = 0  # neighbours that have relayed it after us
    repeats: int = 0
    copies: Counter[Link] = field(default_factory=Counter)  # that each got by unicast

    def may_lack(self, link: Link) -> bool:
        doubtful = link.quality.is_lossy or (link.usable and not link.quality.is_clean)
        all_lost = max(link.quality.loss, _SILENT) ** (TRIES * self.copies[link])
        return doubtful and link not in self.has_it and all_lost > _RISK


class ReliableRequests(paper.Addition):
    neighbors: Neighbors
    load: ChannelLoad
    liveness: Liveness
    bundler: paper.Bundler
    searches: paper.Searches

    def __post_init__(self) -> None:
        self._floods: dict[tuple[Address, int], _Flood] = {}
        self.runtime.gauge("waiting", self._floods.__len__)

    def join(self, hooks: paper.Hooks) -> None:
        hooks.request_repeated.append(self._hear_echo)
        if self.parameters.reliable_signalling:
            hooks.request_flooded.append(self._follow)

    def _follow(self, request: MeshRequest, came_by: Link | None) -> None:
        if self.load.is_congested():
            return
        if persistent := request.flags & MR.PERSISTENT:
            request = replace(request, cargo=None)  # its source keeps the packet, for the route
        flood = _Flood(request, self.now, {came_by} if came_by else set())
        for link in self.neighbors.links.values():
            if link.quality.is_weak and link is not came_by:  # a weak link gets its copy at once
                self._copy(flood, link)
        # A narrower MR has a wider one to follow it, and a join is seldom answered at all.
        everywhere = request.flags & (MR.THOROUGH | MR.JOIN) == MR.THOROUGH or not persistent
        if everywhere and len(self._floods) < _MAX_FLOODS:
            self._floods[request.source, request.id] = flood
            self._wait(flood)

    def _hear_echo(self, request: MeshRequest, link: Link) -> None:
        flood = self._floods.get((request.source, request.id))
        if flood and link not in flood.has_it:
            flood.has_it.add(link)
            flood.echoes += 1
            if request.source in self.runtime.addresses and flood.echoes == 1:
                self.searches.allow_for_delay(request, self.now - flood.since)

    def _repeat(self, flood: _Flood) -> None:
        request, silent = flood.request, list(filter(flood.may_lack, self.neighbors.links.values()))
        # A broadcast is the only way to reach neighbours that we have never heard.
        again = not flood.echoes or (request.flags & MR.INSISTENT and flood.repeats < _REPEATS - 1)
        if flood.repeats == _REPEATS or not (silent or again) or self.load.is_congested():
            self._floods.pop((request.source, request.id), None)
            return
        if again:
            self.bundler.add_request(request)
        for link in silent:
            self._copy(flood, link)
        flood.repeats += 1
        self._wait(flood)

    def _copy(self, flood: _Flood, link: Link) -> None:
        flood.copies[link] += 1
        self.bundler.add_unicast(link.neighbor, flood.request)

    def _wait(self, flood: _Flood) -> None:
        """Wait longer each time, since a neighbour may be silent because it is busy."""
        wait = 2 * self.parameters.hop_time * (1 + flood.repeats)
        self.runtime.after(wait + self.liveness.round_trip, self._repeat, flood)


class ReliableAnnouncements(paper.Addition):
    neighbors: Neighbors
    load: ChannelLoad
    liveness: Liveness
    announcer: paper.Announcer
    bundler: paper.Bundler

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.reliable_signalling:
            hooks.names_next_hop.append(self._sends_over_loss)
            hooks.unicast_sent.append(self._name_next_hop)
            hooks.announcing.append(self._copy)

    def _sends_over_loss(self, host: paper.Destination, link: Link) -> bool:
        return link.quality.is_lossy and self.now - host.last_carried < self.parameters.active_time

    def _name_next_hop(self, host: paper.Destination, link: Link) -> None:
        """If the next hop does not know that we depend on it, we may miss its next round."""
        if link.quality.is_lossy and self.announcer.has_new_parents(host):
            self.bundler.announce(host, urgent=False)

    def _copy(self, announcing: paper.Announcing) -> None:
        state, route, before = announcing.destination, announcing.route, announcing.before
        parents = state.announced.parents if state.announced else ()
        new_parents = [parent for parent in parents if not (before and parent in before.parents)]
        if self.load.is_congested():
            for parent in new_parents if state.is_group else ():
                self.bundler.add_unicast(parent, announcing.message)
            return

        # Those that are waiting for it get a copy unless their link is known to be clean.
        waiting = [*new_parents, *(path.previous for path in announcing.answered)]
        for neighbor in dict.fromkeys((*waiting, *parents, *state.children, *state.dependents)):
            link, waits = self.neighbors.links.get(neighbor), neighbor in waiting
            if link and (not link.quality.is_clean if waits else link.quality.is_lossy):
                self.liveness.send_reliably(link, announcing.message)

        # A round that is to go everywhere must cross the lossy links that the best paths may need.
        everywhere = route.reach == FAR and not (before and before.round == route.round)
        if everywhere or any(path.thorough for path in announcing.answered):
            for neighbor, link in self.neighbors.links.items():
                has_it = (offer := state.offers.get(neighbor)) and offer.round == route.round
                copied = self.liveness.is_unacked(link, state.address)
                if link.quality.is_lossy and not (has_it or copied):
                    self.bundler.add_unicast(neighbor, announcing.message)
