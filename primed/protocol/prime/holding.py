"""Packets that wait for a route, bounded in number, bytes and time."""

from primed.protocol.contract import Reject
from primed.protocol.prime.destination import Destination, Held
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer

_OVERHEAD = 256  # bytes of bookkeeping charged to each packet, so that tiny ones count too


def hold(
    node: Node,
    destination: Destination,
    packet: bytes,
    numbered: Data | None = None,
    *,
    rides: bool = False,
) -> None:
    parameters = node.parameters
    size = len(packet) + _OVERHEAD
    too_many = len(destination.held) >= parameters.max_held_packets
    if too_many or node.held_bytes + size > parameters.max_held_bytes:
        node.counters["held_overflow"] += 1
        return
    wait = parameters.group_hold_time if destination.is_group else parameters.hold_time
    destination.held.append(Held(packet, node.now + wait, numbered, rides))
    node.held_bytes += size
    node.after(wait, Timer.EXPIRE, destination)


def take(node: Node, destination: Destination) -> Held:
    held = destination.held.popleft()
    node.held_bytes -= len(held.packet) + _OVERHEAD
    return held


def expire(node: Node, destination: Destination) -> None:
    while destination.held and destination.held[0].expires <= node.now:
        held = take(node, destination)
        node.counters["held_expired"] += 1
        if not destination.is_group:
            node.actions.append(Reject(held.packet))
