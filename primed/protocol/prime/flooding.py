"""Getting a request across lossy links, which a single broadcast often fails to do.

Every node relays a request to the whole network, so hearing a neighbour do that acknowledges it.
Those that we know of and do not hear get it again, by unicast.
"""

from msgspec.structs import replace

from primed.protocol.prime import bundling, context, repair
from primed.protocol.prime.messages import INSISTENT, JOIN, PERSISTENT, THOROUGH, MeshRequest
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.quality import TRIES
from primed.protocol.prime.records import Link, Waiting

_REPEATS = 3
_MAX_WAITING = 256
_SILENT = 0.45  # the loss that we assume at least, of a link over which we heard no relay
_RISK = 0.05  # the chance that we accept of every copy being lost


def flood(node: Node, request: MeshRequest, came_by: Link | None = None) -> None:
    bundling.add_request(node, request)
    if request.flags & THOROUGH and not request.flags & JOIN:
        node.concerned_until = node.now + node.parameters.concern_time
    if not node.parameters.reliable_signalling or context.is_crowded(node):
        return
    if request.flags & PERSISTENT:
        request = replace(request, cargo=None)  # its source keeps the packet, for the route
    waiting = Waiting(request, since=node.now, holders={came_by} if came_by else set())
    for link in node.links.values():
        if link.quality.is_weak and link is not came_by:  # without our waiting to hear it
            _copy(node, waiting, link)
    # A narrower request has a wider one to follow, and a join is seldom answered at all.
    everywhere = request.flags & (THOROUGH | JOIN) == THOROUGH or not request.flags & PERSISTENT
    if everywhere and len(node.waiting) < _MAX_WAITING:
        node.waiting[request.source, request.id] = waiting
        _wait(node, waiting)


def heard_again(node: Node, link: Link, request: MeshRequest) -> None:
    waiting = node.waiting.get((request.source, request.id))
    if waiting and link not in waiting.holders:
        waiting.holders.add(link)
        waiting.copies += 1
        if request.source in node.addresses and waiting.copies == 2:
            repair.allow_for_delay(node, request, node.now - waiting.since)


def wait_ended(node: Node, waiting: Waiting) -> None:
    request = waiting.message
    assert isinstance(request, MeshRequest)
    silent = [link for link in node.links.values() if _may_lack(link, waiting)]
    # A broadcast is the only way to neighbours that we have never heard.
    again = waiting.copies == 1 or (request.flags & INSISTENT and waiting.repeats < _REPEATS - 1)
    if waiting.repeats == _REPEATS or not (silent or again) or context.is_crowded(node):
        node.waiting.pop((request.source, request.id), None)
        return
    if again:
        bundling.add_request(node, request)
    for link in silent:
        _copy(node, waiting, link)
    waiting.repeats += 1
    _wait(node, waiting)


def _may_lack(link: Link, waiting: Waiting) -> bool:
    quality = link.quality
    doubtful = quality.is_lossy or (link.usable and not quality.is_clean)
    all_lost = max(quality.loss, _SILENT) ** (TRIES * waiting.sent[link])
    return doubtful and link not in waiting.holders and all_lost > _RISK


def _copy(node: Node, waiting: Waiting, link: Link) -> None:
    waiting.sent[link] += 1
    bundling.add_copy(node, link.neighbor, waiting.message)


def _wait(node: Node, waiting: Waiting) -> None:
    """Longer each time, since a neighbour may be silent because it is busy."""
    wait = 2 * node.parameters.hop_time * (1 + waiting.repeats)
    node.after(wait + node.round_trip, Timer.REPEAT, waiting)
