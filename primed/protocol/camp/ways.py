"""Joins, acknowledgements, heartbeats and quits (IV to VI).

All follow the unicast route to a target, and make each next hop an anchor. Only a node that needs
a way itself starts a heartbeat, and the others pass it on. So no relays can keep each other in a
mesh that nobody uses.
"""

from collections.abc import Set

from primed.protocol.addresses import Address
from primed.protocol.camp import forwarding
from primed.protocol.camp.group import Group, Way
from primed.protocol.camp.messages import (
    DUPLEX,
    PUSH,
    SIMPLEX,
    AboutWay,
    Heartbeat,
    Join,
    JoinAck,
    Quit,
)
from primed.protocol.camp.node import Node
from primed.protocol.contract import Neighbor


def keep(node: Node, group: Group, needed: Set[tuple[int, Address]]) -> None:
    """Keep up the ways that we need ourselves, and quit those that nobody needs."""
    for key in sorted(needed):
        _find(node, group, *key)
    for key, way in list(group.ways.items()):
        way.own = key in needed
        way.dependents = {n: until for n, until in way.dependents.items() if until > node.now}
        way.waiting &= way.dependents.keys()
        if way.own:
            _ask(node, group, way, pause=node.parameters.period - node.parameters.tick / 2)
        _quit_if_unused(node, group, way)


def follow_routes(node: Node, group: Group, targets: Set[Address]) -> None:
    """VI: a new next hop is asked at once, and the old anchor is left to age out."""
    for way in group.ways.values():
        if way.target in targets and _lacks_anchor(node, way):
            _send(node, group, way)


def hear_join(node: Node, neighbor: Neighbor, group: Group, message: Join | Heartbeat) -> None:
    way = _find(node, group, message.purpose, message.target)
    if way is None:
        return
    if neighbor not in way.dependents and len(way.dependents) >= node.parameters.max_neighbors:
        node.refuse("neighbors_refused", "max_neighbors")
        return
    way.dependents[neighbor] = node.now + node.parameters.stale_time
    if isinstance(message, Join):
        way.waiting.add(neighbor)
    _ask(node, group, way, pause=node.parameters.period / 2)
    # IV: the first member that a join meets answers it.
    if way.joined or (way.purpose in (DUPLEX, SIMPLEX) and group.leads_to_core):
        _acknowledge(node, group, way)


def hear_ack(node: Node, neighbor: Neighbor, group: Group, ack: JoinAck) -> None:
    way = group.ways.get((ack.purpose, ack.target))
    if way and neighbor == node.next_hops.get(way.target):
        way.anchor, way.below_duplex, way.joined = neighbor, ack.duplex, True
        _acknowledge(node, group, way)


def hear_quit(node: Node, neighbor: Neighbor, group: Group, message: AboutWay) -> None:
    if way := group.ways.get((message.purpose, message.target)):
        way.dependents.pop(neighbor, None)
        way.waiting.discard(neighbor)
        _quit_if_unused(node, group, way)


def _find(node: Node, group: Group, purpose: int, target: Address) -> Way | None:
    if (purpose, target) not in group.ways:
        if sum(len(g.ways) for g in node.mesh_groups.values()) >= node.parameters.max_destinations:
            node.refuse("destinations_refused", "max_destinations")
            return None
        group.ways[purpose, target] = Way(purpose, target, joined=target in node.addresses)
    return group.ways[purpose, target]


def _ask(node: Node, group: Group, way: Way, pause: float) -> None:
    """Ask again if `pause` has passed, or much less if something is wrong."""
    tick, silence = node.parameters.tick, node.now - way.fed
    # VI: data has stopped coming by the reverse shortest path.
    quiet = max(tick, 2 * way.gap) < silence < node.parameters.period
    if node.now - way.asked >= (tick / 2 if quiet or _lacks_anchor(node, way) else pause):
        way.asked = node.now
        node.want_route(way.target)
        _send(node, group, way)


def _send(node: Node, group: Group, way: Way) -> None:
    if next_hop := node.next_hops.get(way.target):
        anchored = next_hop == way.anchor
        joins = "push_joins_sent" if way.purpose == PUSH else "joins_sent"
        node.counters["heartbeats_sent" if anchored else joins] += 1
        kind = Heartbeat if anchored else Join
        node.tell(next_hop, kind(group.address, way.purpose, way.target))


def _lacks_anchor(node: Node, way: Way) -> bool:
    anchored = way.anchor is not None and way.anchor == node.next_hops.get(way.target)
    return not (anchored or way.target in node.addresses)


def _acknowledge(node: Node, group: Group, way: Way) -> None:
    for neighbor in sorted(way.waiting):
        node.tell(neighbor, JoinAck(group.address, way.purpose, way.target, node.is_duplex(group)))
    way.waiting.clear()
    forwarding.release(node, group)


def _quit_if_unused(node: Node, group: Group, way: Way) -> None:
    if not (way.own or way.dependents):
        del group.ways[way.purpose, way.target]
        if way.anchor:
            node.tell(way.anchor, Quit(group.address, way.purpose, way.target))
