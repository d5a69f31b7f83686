"""Getting a request across lossy links, which a single broadcast often fails to do."""

from primed.protocol.prime import bundling
from primed.protocol.prime.messages import INSISTENT, JOIN, PERSISTENT, THOROUGH, Request
from primed.protocol.prime.node import Link, Node, Timer, Waiting

_REPEATS = 3
_MAX_WAITING = 256
_WEAK = 0.3  # the loss at which a neighbour gets a copy of its own


def flood(node: Node, request: Request, came_by: Link | None = None) -> None:
    bundling.add_request(node, request)
    if not node.parameters.reliable_signalling:
        return
    for link in node.links.values():
        if link.quality.loss > _WEAK and link.usable and link is not came_by:
            node.send(link.neighbor, request)
    # Only requests to the whole network are repeated. A narrower one has a wider one to follow.
    everywhere = request.flags & THOROUGH or not request.flags & PERSISTENT
    if everywhere and not request.flags & JOIN and len(node.waiting) < _MAX_WAITING:
        waiting = node.waiting[request.source, request.id] = Waiting(request, repeats=_REPEATS)
        _wait(node, waiting)


def heard_again(node: Node, request: Request) -> None:
    waiting = node.waiting.get((request.source, request.id))
    if waiting and isinstance(waiting.message, Request) and request.hops >= waiting.message.hops:
        waiting.copies += 1  # not a repeat by the node that we had it from


def wait_ended(node: Node, waiting: Waiting) -> None:
    """Repeat the request if no neighbour was heard to take it further."""
    request = waiting.message
    assert isinstance(request, Request)
    insists = request.flags & INSISTENT and waiting.repeats > 1
    if waiting.repeats and (waiting.copies == 1 or insists):
        waiting.repeats -= 1
        bundling.add_request(node, request)
        _wait(node, waiting)
    else:
        node.waiting.pop((request.source, request.id), None)


def _wait(node: Node, waiting: Waiting) -> None:
    node.after(2 * node.parameters.hop_time + node.round_trip, Timer.REPEAT, waiting)
