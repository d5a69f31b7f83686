"""Looking for a path round a weak link.

An enclave's MAs show only the paths within a hop of the one in use. So a node that has to send over
a weak link asks the destination for a round that goes everywhere, less often as time goes by.
Groups need none of this, since some of their rounds go everywhere anyway.
"""

from primed.protocol.common import NEVER
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Transmitter
from primed.protocol.prime.messages import FAR, MR, MeshRequest

_FLAGS = MR.PERSISTENT | MR.EXPLORE
_WEAK = 0.36  # the share of broadcasts that a link loses
_FIRST_PAUSE, _LATER_PAUSE = 2, 8  # periods. By the second time, the link costs are known


class Exploration(paper.Addition):
    transmitter: Transmitter
    destinations: paper.Destinations
    core: paper.Core
    requests: paper.MeshRequests

    def __post_init__(self) -> None:
        # When we last explored for each destination, and the pause that is to follow.
        self._explored: dict[paper.Destination, tuple[float, int]] = self.runtime.table()

    def join(self, hooks: paper.Hooks) -> None:
        hooks.request_heard.append(self._hear)
        if self.parameters.explore:
            hooks.unicast_sent.append(self._ask)

    def _ask(self, host: paper.Destination, link: Link) -> None:
        if link.quality.loss >= _WEAK and self._is_due(host):
            source, id_ = self.runtime.source_for(host.address), self.requests.next_id()
            request = MeshRequest(source, id_, host.address, _FLAGS, horizon=0, hops=0)
            self.transmitter.send(link.neighbor, request)

    def _hear(self, request: MeshRequest, _: Link) -> bool:
        exploring = request.flags & _FLAGS == _FLAGS
        if exploring and (host := self.destinations.obtain(request.destination)):
            if host.next_hop:
                self.transmitter.send(host.next_hop, request)
            elif host.is_core and self._is_due(host):
                self.core.issue(host, reach=FAR, urgent=False)
        return exploring

    def _is_due(self, host: paper.Destination) -> bool:
        """Both the nodes that ask and the destination keep to this pace."""
        last, pause = self._explored.get(host, (NEVER, _FIRST_PAUSE))
        if due := self.now - last >= self.parameters.period * pause:
            again = self.now - last <= 2 * _LATER_PAUSE * self.parameters.period
            self._explored[host] = self.now, _LATER_PAUSE if again else _FIRST_PAUSE
        return due
