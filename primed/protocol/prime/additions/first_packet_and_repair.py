"""Three small additions that make a flow's first packets and its repairs quicker or cheaper."""

from primed.protocol.prime import paper
from primed.protocol.prime.link import Link
from primed.protocol.prime.messages import MR, Data, MeshRequest


class FirstPacketAndRepair(paper.Addition):
    destinations: paper.Destinations
    bundler: paper.Bundler
    core: paper.Core
    requests: paper.MeshRequests

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.local_repair:  # the paper waits for the next round
            hooks.repairs_at_once.append(lambda _: True)
        if self.parameters.reverse_routes:
            hooks.request_flooded.append(self._announce_source)
        if self.parameters.lone_floods:
            hooks.multicast_sent.append(self._flood_lone_packet)

    def _announce_source(self, request: MeshRequest, came_by: Link | None) -> None:
        """A first packet is usually answered, so an MA of its source travels with the MR."""
        if not request.flags & MR.OPENING:
            return
        if came_by is None:
            if own := self.destinations.obtain(request.source):
                self.core.issue(own)
        elif (source := self.destinations.known.get(request.source)) and source.route:
            self.bundler.announce(source)

    def _flood_lone_packet(self, group: paper.Destination, data: Data, idle: bool) -> bool:
        """One flood costs less than a mesh. A second packet will show a lasting interest."""
        if flooded := idle and self.requests.may_send():
            self.requests.originate(group, MR.OPENING, self.parameters.horizon, data.cargo)
        return flooded
