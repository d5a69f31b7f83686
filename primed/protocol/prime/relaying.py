"""Multicast data (III-G, equation 8): up the next hops to the mesh, and along it to every receiver.

This is the daemon's hot path. What only has to follow the traffic, and not each packet, is done at
most once in `_TEND` seconds.
"""

from msgspec.structs import replace

from primed.protocol.contract import Channel, Neighbor
from primed.protocol.prime import (
    activation,
    context,
    core,
    crowd,
    election,
    enclave,
    holding,
    links,
    membership,
    recovery,
    repair,
    routes,
    suppression,
)
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link

_TEND = 0.02


def originate(node: Node, group: Destination, packet: bytes) -> None:
    data = group.number(node.address, packet)
    recovery.remember(node, data)
    active_time = node.parameters.active_time
    lone = node.now - group.last_sent > active_time
    group.last_sent = node.now
    if lone and group.route_age(node.now) > active_time:
        group.offers.clear()
        routes.lose(node, group)
        group.last_route = None
        # III-B: one flood costs less than a mesh. A second packet will show a lasting interest.
        if node.parameters.lone_floods and activation.flood_packet(node, group, data.cargo):
            return
    first = group.last_route is None and not group.held
    if first and not repair.has_traffic(node, group):
        group.search = None  # any search so far was a receiver's, and a source's goes farther
    if node.now - group.last_data >= _TEND:
        _note_data(node, group)
    _pass_on(node, group, data, _onward(group, None), entering=True, rides=first)


def hear(node: Node, link: Link, group: Destination, data: Data) -> None:
    if data.previous_hop in node.addresses:
        links.confirm(node, link)  # the paper's implicit acknowledgement
    if node.parameters.suppression != "off":
        suppression.heard(node, link, data)
    if data.source == node.address:
        return
    if node.now - group.last_data >= _TEND:
        _note_data(node, group)
        if link.usable:
            membership.group_is_alive(node, group)
            if group.route is None and group.address in node.groups:
                election.data_without_core(node, group)

    chosen = data.next_hop in node.addresses
    in_mesh = bool(group.children) or node.now - group.last_child < context.lingering(node)
    if not (chosen or in_mesh) and context.is_crowded(node):
        crowd.overhear(node, group, data)
    if not (chosen or in_mesh or group.address in node.groups):
        return
    recovery.heard(node, link, data)
    recovery.remember(node, data)  # even at a leaf, which may have a child in a moment
    if not data.hops_left or not (chosen or in_mesh):
        return
    onward, cargo = _onward(group, link.neighbor), data.cargo
    if not onward and group.route and node.parameters.pruned_relays:
        return
    if node.relayed.add((data.source, cargo.stream), cargo.number, node.now):
        acknowledged = link.identity if chosen else None
        data = Data(data.source, group.address, data.hops_left - 1, cargo, None, acknowledged)
        if chosen and link.neighbor != group.next_hop:
            _pass_on(node, group, data, onward, entering=link.neighbor not in group.children)
        else:
            _transmit(node, group, data, onward, optional=not chosen)


def release(node: Node, group: Destination) -> None:
    while group.route and group.held:
        if data := holding.take(node, group).numbered:
            _transmit(node, group, replace(data, previous_hop=None), _onward(group, None))


def send_delayed(node: Node) -> None:
    due, node.to_relay = node.to_relay, []
    for data, interface in due:
        if interface in node.interfaces:
            node.broadcast([data], Channel.DATA, on=interface)


def _note_data(node: Node, group: Destination) -> None:
    node.keep(group)
    group.last_data = node.now
    if group.is_core:
        core.traffic_arrived(node, group)
    elif enclave.in_mesh(node, group):
        node.after(node.parameters.probe_interval, Timer.WATCH, group)


def _pass_on(
    node: Node,
    group: Destination,
    data: Data,
    onward: list[Neighbor],
    *,
    entering: bool,
    rides: bool = False,
) -> None:
    """It is up to us to move this packet toward the core."""
    if group.route and not group.held:
        _transmit(node, group, data, onward)
    else:
        holding.hold(node, group, data.cargo.packet, data, rides=rides)
        if group.route is None and group.children:
            _transmit(node, group, data, onward)  # the mesh below us need not wait
    if group.route is None or node.now - group.last_carried >= _TEND:
        group.last_carried = node.now
        if entering:
            group.last_fed = node.now
        if group.route is None:
            repair.start(node, group)
        elif group.next_hop:
            links.check(
                node, node.links[group.next_hop], per_packet=not node.parameters.recovery_time
            )
            repair.refresh_if_stale(node, group)


def _onward(group: Destination, previous: Neighbor | None) -> list[Neighbor]:
    """Our neighbours in the mesh, less the one that the packet came from."""
    onward = [child for child in group.children if child != previous]
    next_hop = group.next_hop
    if next_hop and next_hop != previous and next_hop not in group.children:
        onward.append(next_hop)
    return onward


def _transmit(
    node: Node, group: Destination, data: Data, onward: list[Neighbor], *, optional: bool = False
) -> None:
    """Wi-Fi sends unicast faster than broadcast, and retries it. So a few copies cost less."""
    source, address, hops_left, cargo = data.source, data.destination, data.hops_left, data.cargo
    next_hop, parameters = group.next_hop, node.parameters
    chosen = node.links[next_hop].identity if next_hop else None
    crowded = context.is_crowded(node)
    if onward and len(onward) <= parameters.unicast_copies and not crowded:
        for neighbor in onward:
            copy = Data(source, address, hops_left, cargo, chosen if neighbor == next_hop else None)
            node.send(neighbor, copy, channel=Channel.DATA)
    elif onward or not parameters.pruned_relays:
        data = Data(source, address, hops_left, cargo, chosen, data.previous_hop)
        if optional and parameters.suppression != "off":
            suppression.broadcast(node, data)
        elif crowded:
            crowd.relay(node, data)
        else:
            needed = {neighbor.interface for neighbor in onward}
            for name in node.interfaces:
                if name in needed or not parameters.pruned_relays:
                    _broadcast(node, data, name)


def _broadcast(node: Node, data: Data, interface: str) -> None:
    jitter = node.parameters.relay_jitter
    if not jitter or data.source == node.address:
        node.broadcast([data], Channel.DATA, on=interface)
        return
    if not node.to_relay:
        node.after(node.random.uniform(0, jitter), Timer.RELAY)
    node.to_relay.append((data, interface))
