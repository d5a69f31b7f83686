"""Joining and leaving a group's mesh (III-D equation 7, and III-F).

A receiver names its next hop as its parent, which makes that node a mesh member, which names its
own. So the mesh is a tree that grows from the receivers to the core.
"""

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime import bundling, election, enclave, links, repair
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.node import Node, Timer


def join(node: Node, address: Address) -> None:
    if address in node.groups:
        return
    if len(node.groups) >= node.parameters.max_groups:
        node.refuse("groups_refused", "max_groups")
        return
    node.groups.add(address)
    seek(node, address)


def seek(node: Node, address: Address) -> None:
    """We are a receiver: find the group's mesh, if it has one."""
    if group := node.destination(address):
        # Long enough to ask the whole network twice. If no one answers, there is no source, and
        # the request of the first one will find us.
        _want(node, group, 1.5 * repair.timeout(node, node.parameters.horizon))
        if group.route_age(node.now) > node.parameters.fresh_time:
            repair.start(node, group)
        elif group.next_hop:
            links.check(node, node.links[group.next_hop])
        bundling.review(node, group)


def leave(node: Node, address: Address) -> None:
    node.groups.discard(address)
    if group := node.destinations.get(address):
        if group.is_core:
            bundling.announce(node, group)
            election.resign(node, group)
        bundling.review(node, group)


def hear_parents(node: Node, group: Destination, neighbor: Neighbor, *, chosen: bool) -> None:
    if chosen:
        group.last_child = node.now
        lapses = node.now + node.parameters.stale_time
    elif neighbor in group.children:
        # Serve it a little longer, while its new parent joins the mesh.
        lapses = min(group.children[neighbor], node.now + node.parameters.election_wait)
    else:
        return
    group.children[neighbor] = lapses
    node.timers.set_by((Timer.EXPIRE, group), lapses)


def group_is_alive(node: Node, group: Destination) -> None:
    """Data or an announcement came. If we belong in the mesh, we need a route for it."""
    _want(node, group, node.parameters.stale_time)
    if enclave.in_mesh(node, group):
        if group.route is None:
            repair.start(node, group)
        else:
            repair.refresh_if_stale(node, group)


def watch_parent(node: Node, group: Destination) -> None:
    """Data comes down to us, so only its absence can show that the link to our parent broke."""
    parameters = node.parameters
    quiet = node.now - group.last_data
    if quiet > parameters.active_time or not enclave.in_mesh(node, group):
        return
    if group.next_hop:
        link = node.links[group.next_hop]
        silent = node.now - link.heard >= parameters.probe_interval
        if silent or node.now - link.confirmed >= parameters.period:  # it may work one way only
            links.check(node, link)
        # A core outlasts its traffic. If rounds stopped along with the data, we were cut off.
        overdue = group.route_age(node.now) > parameters.fresh_time
        if overdue and parameters.probe_interval < quiet < parameters.fresh_time:
            repair.start(node, group)
    pause = max(parameters.probe_interval, min(quiet, parameters.period / 3))
    node.after(pause, Timer.WATCH, group)


def _want(node: Node, group: Destination, duration: float) -> None:
    group.wanted_until = max(group.wanted_until, node.now + duration)
