"""Packets that wait for a route, bounded in number, bytes and time."""

from primed.protocol.contract import Reject
from primed.protocol.prime.destination import Destination, Held
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer
from primed.protocol.wire import is_control_payload

_OVERHEAD = 256  # bytes of bookkeeping charged to each packet, so that tiny ones count too
_SHORT_QUEUE = 32  # packets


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
    wait = parameters.group_hold_time if destination.is_group else parameters.hold_time
    search = destination.search
    if not parameters.local_repair and destination.route is None and destination.last_route:
        node.counters["held_overflow"] += 1
        return
    if destination.is_group and search and node.now - search.started > wait:
        # Nobody is listening. A receiver that turns up will want only the latest.
        while len(destination.held) >= _SHORT_QUEUE:
            take(node, destination)
            node.counters["held_expired"] += 1
    # Long queues may use only half of the room, so that they cannot shut a new flow out.
    room = parameters.max_held_bytes // (1 if len(destination.held) < _SHORT_QUEUE else 2)
    too_many = len(destination.held) >= parameters.max_held_packets
    if too_many or node.held_bytes + size > room:
        node.refuse("held_overflow", "max_held_packets" if too_many else "max_held_bytes")
        return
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
        # A neighbour could put any sender in a carried packet, and so aim our error anywhere.
        carried = held.numbered and held.numbered.source not in node.addresses
        if not (destination.is_group or carried or is_control_payload(held.packet)):
            node.actions.append(Reject(held.packet))
