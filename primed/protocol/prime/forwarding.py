"""Moving data (III-G, equation 8).

The kernel forwards unicast, and we see only its misses and a sample of its flows. Multicast we
carry ourselves: up the next hops to the mesh, and then along the mesh to every receiver.
"""

from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.contract import Channel, Neighbor, PacketCaught, Release
from primed.protocol.prime import (
    activation,
    core,
    election,
    enclave,
    holding,
    links,
    membership,
    repair,
    routes,
)
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import Cargo, Data
from primed.protocol.prime.node import Link, Node, Timer

_HOP_LIMIT = 255  # a backstop only: duplicate detection is what ends a packet's travels


def flow_seen(node: Node, address: Address) -> None:
    if destination := node.destination(address):
        if address == node.address:
            core.traffic_arrived(node, destination)
        else:
            _carried(node, destination)


def packet_caught(node: Node, caught: PacketCaught) -> None:
    destination = node.destination(caught.destination)
    if destination is None:
        return
    if destination.is_group:
        _send_to_group(node, destination, caught.packet)
    elif destination.route and not destination.held:
        node.actions.append(Release(destination.address, caught.packet))  # it crossed our route
    else:
        # III-B: the first packet rides in the request, if its TTL would have let it go as far.
        first = destination.search is None and destination.last_route is None
        rides = first and caught.hop_limit >= node.parameters.horizon
        numbered = _number(node, destination, caught.packet) if rides else None
        holding.hold(node, destination, caught.packet, numbered, rides=rides)
        _carried(node, destination)


def hear_data(node: Node, link: Link, data: Data) -> None:
    if data.source != node.address:
        activation.deliver(node, data.source, data.destination, data.cargo)
    destination = node.destination(data.destination)
    if destination is None:
        return
    if destination.is_group:
        _hear_group_data(node, link, destination, data)
    elif destination.address != node.address and data.hops_left:
        _pass_on(node, destination, replace(data, hops_left=data.hops_left - 1))


def release(node: Node, destination: Destination) -> None:
    """Send what was held.

    That includes the packet that rode in our requests, since we cannot know that it arrived.
    Its number keeps it from being delivered twice.
    """
    while destination.route and destination.held:
        held = holding.take(node, destination)
        if held.numbered:
            _transmit(node, destination, replace(held.numbered, previous_hop=None))
        else:
            node.actions.append(Release(destination.address, held.packet))


def _send_to_group(node: Node, group: Destination, packet: bytes) -> None:
    data = _number(node, group, packet)
    node.relayed.add((data.source, data.cargo.stream), data.cargo.number, node.now)
    active_time = node.parameters.active_time
    lone = node.now - group.last_sent > active_time
    group.last_sent = node.now
    if lone and group.route_age(node.now) > active_time:
        # III-B: one flood costs less than a mesh. A second packet will show a lasting interest.
        group.offers.clear()
        routes.lose(node, group)
        group.last_route = None
        if activation.flood_packet(node, group, data.cargo):
            return
    first = group.route is None and group.last_route is None and not group.held
    if first and not repair.has_traffic(node, group):
        group.search = None  # any search so far was a receiver's, and a source's goes farther
    _note_data(node, group)
    _pass_on(node, group, data, rides=first)


def _hear_group_data(node: Node, link: Link, group: Destination, data: Data) -> None:
    stream, number = (data.source, data.cargo.stream), data.cargo.number
    if data.previous_hop == node.address:
        links.confirm(node, link)  # the paper's implicit acknowledgement
    if node.relayed.has(stream, number):
        return
    _note_data(node, group)
    if link.usable:
        membership.group_is_alive(node, group)
        if group.route is None and group.address in node.groups:
            election.data_without_core(node, group)

    chosen = data.next_hop == node.address
    if not data.hops_left or not (chosen or group.children):
        return
    if _has_onward_neighbor(group, link.neighbor) or (chosen and group.route is None):
        node.relayed.add(stream, number, node.now)
        previous = link.identity if chosen else None
        data = replace(data, hops_left=data.hops_left - 1, previous_hop=previous)
        if chosen:
            _pass_on(node, group, data)
        else:
            _transmit(node, group, data)


def _has_onward_neighbor(group: Destination, previous: Neighbor) -> bool:
    return group.next_hop not in (None, previous) or any(c != previous for c in group.children)


def _note_data(node: Node, group: Destination) -> None:
    group.last_data = node.now
    if group.is_core:
        core.traffic_arrived(node, group)
    elif enclave.in_mesh(node, group):
        node.after(node.parameters.probe_interval, Timer.WATCH, group)


def _pass_on(node: Node, destination: Destination, data: Data, *, rides: bool = False) -> None:
    """It is up to us to move this packet toward the core."""
    if destination.route and not destination.held:
        _transmit(node, destination, data)
    else:
        holding.hold(node, destination, data.cargo.packet, data, rides=rides)
        if destination.route is None and destination.children:
            _transmit(node, destination, data)  # the mesh below us need not wait
    _carried(node, destination)


def _transmit(node: Node, destination: Destination, data: Data) -> None:
    next_hop = destination.next_hop
    if not destination.is_group:
        if next_hop:
            node.send(next_hop, data, channel=Channel.DATA)
    elif next_hop or destination.children:
        chosen = node.links[next_hop].identity if next_hop else None
        node.broadcast([replace(data, next_hop=chosen)], Channel.DATA)


def _carried(node: Node, destination: Destination) -> None:
    destination.last_data = destination.last_carried = node.now
    if destination.route is None:
        repair.start(node, destination)
    elif destination.next_hop:
        links.check(node, node.links[destination.next_hop])
        repair.refresh_if_stale(node, destination)


def _number(node: Node, destination: Destination, packet: bytes) -> Data:
    cargo = Cargo(destination.stream, destination.packets_sent, packet)
    destination.packets_sent += 1
    return Data(node.address, destination.address, _HOP_LIMIT, cargo)
