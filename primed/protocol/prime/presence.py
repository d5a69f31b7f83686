"""Requests that are about their own source: that it is back, and that its address is its own.

While a node is away, searches that needed it back off and groups split. Its return cuts those
waits short. Only nodes that know of such a search or group pass the news on.

Any sign of a second node with our address makes us flood a claim. A restart gives the same signs,
and even a claim may be from our own last life. So the proof is an answer to a claim.
"""

from primed.protocol.addresses import Address, text
from primed.protocol.prime import core, flooding, links, membership, repair
from primed.protocol.prime.messages import CLAIM, FAR, JOIN, MeshRequest, Message
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link
from primed.protocol.wire import Frame

_SUSPICION_PAUSE = 10  # periods


def returned(node: Node) -> None:
    for link in node.links.values():
        links.expect(link)
    for address in node.groups:
        membership.seek(node, address)
    _try_again(node)
    for source in node.sources:
        _flood(node, source, CLAIM | JOIN)


def hear_return(node: Node) -> bool:
    """Return True if others may be waiting for this news."""
    _try_again(node)
    return node.now < node.concerned_until


def suspect(node: Node, address: Address) -> None:
    if node.now - max(node.last_claims) > _SUSPICION_PAUSE * node.parameters.period:
        claim(node, address)


def claim(node: Node, address: Address, step: int = 0) -> None:
    """Step 1 answers a claim, and step 2 answers that."""
    if node.now - node.last_claims[step] > node.parameters.period / 3:
        node.last_claims[step] = node.now
        _flood(node, address, CLAIM, step)


def hear_twin(node: Node, request: MeshRequest) -> None:
    """A request came with our address as its source, and we did not send it."""
    if request.flags != CLAIM:
        suspect(node, request.source)
    elif node.seen_requests.add((request.source, request.id), 0, node.now):
        node.after(node.parameters.period, Timer.SWEEP)
        step = request.sequence or 0
        if step:
            node.counters["address_conflicts"] += 1
            node.note("address_conflict", address=text(request.source))
        if step + 1 < len(node.last_claims):
            claim(node, request.source, step + 1)


def hear_own_address(node: Node, address: Address, frame: Frame[Message]) -> None:
    """A frame came straight from a node with our address."""
    if frame.boot != node.boot:
        for message in frame.messages:
            if isinstance(message, MeshRequest) and message.source == address:
                hear_twin(node, message)
        suspect(node, address)


def link_has_two_lives(node: Node, link: Link) -> None:
    """A neighbour's old boot id is back. If it is two nodes, they may not hear each other."""
    if node.now - node.last_hint > node.parameters.period:
        node.last_hint = node.now
        address, request_id = link.identity, node.random.getrandbits(32)
        node.broadcast([MeshRequest(address, request_id, address, 0, horizon=1, hops=0)])


def _try_again(node: Node) -> None:
    if node.now - node.last_return < node.parameters.period / 6:
        return
    node.last_return = node.now
    for destination in list(node.destinations.values()):
        repair.hurry(node, destination)
        active = node.now - destination.last_data < node.parameters.active_time
        if destination.is_group and destination.is_core and active:
            core.issue(node, destination, reach=FAR)


def _flood(node: Node, address: Address, flags: int, step: int = 0) -> None:
    horizon = node.parameters.horizon
    request = MeshRequest(address, node.request_id(), address, flags, horizon, 0, step or None)
    flooding.flood(node, request)
