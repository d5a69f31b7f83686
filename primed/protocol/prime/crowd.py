"""Multicast data in a crowd, where neighbours that cannot hear each other spoil a third of it.

Copies by unicast and requests for lost packets would only add to that. So relays broadcast, at a
random moment and several packets to a frame. The nodes beside the mesh make up for the losses: one
that hears a packet only once relays it too, while the channel has room.
"""

from primed.protocol.contract import Channel
from primed.protocol.prime import context
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer

_FULL = 0.5  # of the time. Helping beyond this starves unicast
_NEAR_MESH = 3  # neighbours in the enclave, without which our copy is of use to too few
_MAX_WAITING = 256
_MAX_BATCH = 16


def relay(node: Node, data: Data) -> None:
    node.spare.pop((data.source, data.cargo.stream, data.cargo.number), None)
    node.batch.append(data)
    if len(node.batch) >= _MAX_BATCH:
        send_batch(node)
    else:
        _schedule(node)


def overhear(node: Node, group: Destination, data: Data) -> None:
    """A packet came that is not ours to relay."""
    stream, number = (data.source, data.cargo.stream), data.cargo.number
    if not node.overheard.add(stream, number, node.now):
        node.spare.pop((*stream, number), None)
    elif data.hops_left and len(node.spare) < _MAX_WAITING and context.has_room(node, _FULL):
        since = node.now - node.parameters.fresh_time
        near = sum(offer.heard > since for offer in group.offers.values() if not offer.remoteness)
        if near >= _NEAR_MESH and not node.relayed.has(stream, number):
            copy = Data(data.source, data.destination, data.hops_left - 1, data.cargo)
            node.spare[*stream, number] = node.now + node.parameters.batch_delay, copy
            _schedule(node)


def send_batch(node: Node) -> None:
    node.timers.cancel((Timer.BATCH, None))
    batch, node.batch = node.batch, []
    for key in [key for key, (due, _) in node.spare.items() if due <= node.now]:
        node.counters["relays_helped"] += 1
        batch.append(node.spare.pop(key)[1])
    node.broadcast(batch, Channel.DATA)
    if node.spare:
        _schedule(node)


def _schedule(node: Node) -> None:
    longest = node.parameters.batch_delay * min(1, node.context.peak / _FULL)
    node.after(node.random.uniform(0, max(longest, node.parameters.jitter)), Timer.BATCH)
