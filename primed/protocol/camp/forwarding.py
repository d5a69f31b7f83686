"""Data on the mesh (VIII). It is broadcast, and whichever copy comes first is passed on."""

from functools import partial

from primed.protocol.camp.group import NEVER, Group, Source
from primed.protocol.camp.messages import PUSH, SIMPLEX, Data
from primed.protocol.camp.node import Node
from primed.protocol.contract import Channel, Neighbor
from primed.protocol.wire import Cargo

_MAX_SOURCES = 256  # of one group, that a receiver pushes toward


def originate(node: Node, group: Group, cargo: Cargo) -> None:
    if _can_send(node, group) and group.address not in node.backlog:
        _transmit(node, group, cargo)
    else:
        node.backlog.hold(group.address, cargo)


def release(node: Node, group: Group) -> None:
    if _can_send(node, group):
        for cargo in node.backlog.take(group.address):
            _transmit(node, group, cargo)


def hear(node: Node, neighbor: Neighbor, group: Group, data: Data) -> None:
    if data.source in node.addresses:
        return
    if group.address in node.joined and node.take(data.source, group.address, data.cargo):
        _note_source(node, group, data)
    pushed = group.ways.get((PUSH, data.source))
    if pushed and neighbor == pushed.anchor:
        pushed.gap = 0.0 if pushed.fed == NEVER else node.now - pushed.fed
        pushed.fed, pushed.below_duplex = node.now, data.duplex
    stream, number = (data.source, data.cargo.stream, group.address), data.cargo.number
    if (
        data.hops_left
        and _is_anchor_for(node, neighbor, group, data)
        and node.relayed.add(stream, number, node.now)
    ):
        hops_left, duplex = data.hops_left - 1, node.is_duplex(group)
        node.to_relay.append(Data(data.source, group.address, hops_left, data.cargo, duplex))
        node.after(node.jitter(), "relay", partial(_relay, node))


def _is_anchor_for(node: Node, neighbor: Neighbor, group: Group, data: Data) -> bool:
    """A simplex member passes on only the data of the sources that it serves."""
    anchored = [way for way in group.ways.values() if way.dependents]
    if any(way.purpose == SIMPLEX and neighbor in way.dependents for way in anchored):
        return True
    if any(way.purpose == PUSH and way.target == data.source for way in anchored):
        return True
    return any(way.purpose != SIMPLEX for way in anchored) and node.is_duplex(group)


def _note_source(node: Node, group: Group, data: Data) -> None:
    if source := group.sources.get(data.source):
        source.last = node.now
    elif data.source in node.mesh and len(group.sources) < _MAX_SOURCES:
        group.sources[data.source] = Source(node.now, node.now)


def _can_send(node: Node, group: Group) -> bool:
    return group.is_joined or group.core in node.addresses


def _transmit(node: Node, group: Group, cargo: Cargo) -> None:
    hops_left, duplex = 2 * node.parameters.horizon, node.is_duplex(group)  # to a core, and on
    data = Data(node.address, group.address, min(hops_left, 0xFF), cargo, duplex)
    node.broadcast(data, channel=Channel.DATA)


def _relay(node: Node) -> None:
    due, node.to_relay = node.to_relay, []
    for data in due:
        node.broadcast(data, channel=Channel.DATA)
