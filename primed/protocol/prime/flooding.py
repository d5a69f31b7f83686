"""Getting a request across lossy links, which a single broadcast often fails to do.

Every node relays a request to the whole network, so hearing a neighbour do that acknowledges it.
Those that we know of and do not hear get it again, by unicast.
"""

from primed.protocol.prime import bundling
from primed.protocol.prime.messages import INSISTENT, JOIN, PERSISTENT, THOROUGH, Request
from primed.protocol.prime.node import Link, Node, Timer, Waiting

_REPEATS = 3
_MAX_WAITING = 256
_WEAK = 0.3  # the loss at which a neighbour gets a copy without our waiting to hear it


def flood(node: Node, request: Request, came_by: Link | None = None) -> None:
    bundling.add_request(node, request)
    if not node.parameters.reliable_signalling:
        return
    for link in node.links.values():
        if link.quality.loss > _WEAK and link is not came_by:
            node.send(link.neighbor, request)
    # A narrower request has a wider one to follow, and a join is seldom answered at all.
    everywhere = request.flags & THOROUGH or not request.flags & PERSISTENT
    if everywhere and not request.flags & JOIN and len(node.waiting) < _MAX_WAITING:
        waiting = Waiting(request, repeats=_REPEATS, holders={came_by} if came_by else set())
        node.waiting[request.source, request.id] = waiting
        _wait(node, waiting)


def heard_again(node: Node, link: Link, request: Request) -> None:
    waiting = node.waiting.get((request.source, request.id))
    if waiting and link not in waiting.holders:
        waiting.holders.add(link)
        waiting.copies += 1


def wait_ended(node: Node, waiting: Waiting) -> None:
    request = waiting.message
    assert isinstance(request, Request)
    silent = [
        link
        for link in node.links.values()
        if link not in waiting.holders and (link.quality.is_lossy or _is_unproven(link))
    ]
    # A broadcast is the only way to neighbours that we have never heard.
    again = waiting.copies == 1 or (request.flags & INSISTENT and waiting.repeats > 1)
    if not waiting.repeats or not (silent or again):
        node.waiting.pop((request.source, request.id), None)
        return
    if again:
        bundling.add_request(node, request)
    for link in silent:
        node.send(link.neighbor, request)
    waiting.repeats -= 1
    _wait(node, waiting)


def _is_unproven(link: Link) -> bool:
    return link.usable and not link.quality.is_clean


def _wait(node: Node, waiting: Waiting) -> None:
    node.after(2 * node.parameters.hop_time + node.round_trip, Timer.REPEAT, waiting)
