"""Looking for a way round a weak link.

An enclave's announcements show only the paths within a hop of the one in use. So a node that has to
send over a weak link asks the destination for a round that goes everywhere, less often as time
goes by. Groups need none of this, since some of their rounds go everywhere anyway.
"""

from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import EXPLORE, HOP, PERSISTENT, MeshRequest
from primed.protocol.prime.node import Node
from primed.protocol.prime.records import Link

_WEAK = 3 * HOP
_FIRST_PAUSE, _LATER_PAUSE = 2, 8  # periods; by the second time, link costs are known


def link_in_use(node: Node, destination: Destination, link: Link) -> None:
    if node.parameters.explore and link.quality.cost >= _WEAK and is_due(node, destination):
        address, flags = destination.address, PERSISTENT | EXPLORE
        request = MeshRequest(node.source_for(address), node.request_id(), address, flags, 0, 0)
        node.send(link.neighbor, request)


def is_due(node: Node, destination: Destination) -> bool:
    """Both those who ask and the destination keep to this pace."""
    period, pause = node.parameters.period, node.now - destination.last_explored
    if pause < period * (_LATER_PAUSE if destination.explored_again else _FIRST_PAUSE):
        return False
    destination.last_explored = node.now
    destination.explored_again = pause <= 2 * _LATER_PAUSE * period
    return True
