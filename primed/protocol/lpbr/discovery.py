"""The floods: a source's request, which gathers location vectors (2.1), and a receiver's call."""

from functools import partial

from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.common import positions
from primed.protocol.contract import Neighbor
from primed.protocol.lpbr import hops
from primed.protocol.lpbr.messages import Call, Request, Vector
from primed.protocol.lpbr.node import Node


def request(node: Node, destination: Address) -> bool:
    """False if it is over the rate limit."""
    vectors = (_own_vector(node, destination),)
    sent = _start(node, Request(node.address, destination, node.new_id(), vectors))
    node.counters["requests_sent"] += sent
    return sent


def call(node: Node, destination: Address) -> None:
    message = Call(node.address, destination, node.new_id(), node.parameters.horizon - 1)
    if _start(node, message):
        node.counters["calls_sent"] += 1
    else:
        node.after(1 + node.jitter(), ("call", destination), partial(call, node, destination))


def is_credible(node: Node, neighbor: Neighbor, message: Request) -> bool:
    """A request that came over a one-way link would hide the copy that can be answered."""
    if any(vector.address in node.addresses for vector in message.vectors):
        return False
    link = hops.heard(node, neighbor, message.vectors[-1].address)
    if link and link.one_way:
        hops.probe(node, link)
    return link is not None and not link.one_way


def is_first(node: Node, message: Request | Call) -> bool:
    return node.admits((message.source, message.id), node.relay_limit)


def relay(node: Node, message: Request | Call) -> None:
    if message.destination in node.addresses:
        return
    if isinstance(message, Call) and message.hops_left:
        _broadcast_soon(node, replace(message, hops_left=message.hops_left - 1))
    elif isinstance(message, Request) and len(message.vectors) < node.parameters.horizon:
        vectors = (*message.vectors, _own_vector(node, message.destination))
        _broadcast_soon(node, replace(message, vectors=vectors))


def _own_vector(node: Node, destination: Address) -> Vector:
    fix = node.fix if node.parameters.prediction else None
    return Vector(node.address, destination in node.joined, positions.pack(fix) if fix else None)


def _start(node: Node, message: Request | Call) -> bool:
    if not node.request_limit.allows(node.now):
        node.refuse("requests_delayed", "request_rate")
        return False
    node.is_new((message.source, message.id))
    _broadcast_soon(node, message)
    return True


def _broadcast_soon(node: Node, message: Request | Call) -> None:
    node.after(node.jitter(), (message.source, message.id), partial(node.broadcast, message))
