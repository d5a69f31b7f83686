"""Telling the network that we are back, after a time off the air.

While a node is away, the searches that need it back off, and groups split. Its return cuts those
waits short. Only the nodes that know of such a search or group relay the notice.
"""

from primed.protocol.common import NEVER
from primed.protocol.contract import BackOnAir
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Liveness, Neighbors
from primed.protocol.prime.messages import FAR, MR, MeshRequest

_FLAGS = MR.CLAIM | MR.JOIN


class ReturnNotices(paper.Addition):
    neighbors: Neighbors
    liveness: Liveness
    destinations: paper.Destinations
    searches: paper.Searches
    core: paper.Core
    membership: paper.Membership
    requests: paper.MeshRequests

    def __post_init__(self) -> None:
        self._last_return = self._relay_until = NEVER
        self.runtime.on(BackOnAir, self._announce_return)

    def join(self, hooks: paper.Hooks) -> None:
        hooks.request_flooded.append(self._note_search)
        hooks.announcing.append(self._note_group)
        hooks.request_heard.append(self._hear)

    def _note_search(self, request: MeshRequest, _: Link | None) -> None:
        if request.flags & (MR.THOROUGH | MR.JOIN) == MR.THOROUGH:
            self._relay_until = self.now + self.parameters.return_relay_time

    def _note_group(self, announcing: paper.Announcing) -> None:
        if announcing.destination.is_group and announcing.route.reach == FAR:
            self._relay_until = self.now + self.parameters.return_relay_time

    def _announce_return(self, _: BackOnAir) -> None:
        for link in self.neighbors.links.values():
            self.liveness.expect(link)
        for group in self.runtime.groups:
            self.membership.find_mesh(group)
        self._end_pauses()
        for source in self.runtime.sources:
            id_, horizon = self.requests.next_id(), self.parameters.horizon
            self.requests.flood(MeshRequest(source, id_, source, _FLAGS, horizon, hops=0))

    def _hear(self, request: MeshRequest, link: Link) -> bool:
        if request.flags == _FLAGS:
            self.liveness.expect(link)
            self._end_pauses()
            if self.now < self._relay_until:
                self.requests.flood(request, link)
        return request.flags == _FLAGS

    def _end_pauses(self) -> None:
        if self.now - self._last_return < self.parameters.period / 6:
            return
        self._last_return = self.now
        for destination in list(self.destinations.known.values()):
            self.searches.hurry(destination)
            active = self.now - destination.last_data < self.parameters.active_time
            if destination.is_group and destination.is_core and active:
                self.core.issue(destination, reach=FAR)
