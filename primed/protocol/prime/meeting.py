"""A neighbour's first frame, its first after a restart, and the loss of our interface to it."""

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor, Setup
from primed.protocol.prime import expiry, links, presence, routes
from primed.protocol.prime.messages import HOP, Message
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link
from primed.protocol.wire import Frame


def meet(node: Node, neighbor: Neighbor, identity: Address, frame: Frame[Message]) -> Link | None:
    link = node.links.get(neighbor)
    if link is None and len(node.links) >= node.parameters.max_neighbors:
        node.refuse("neighbors_refused", "max_neighbors")
        return None
    node.learn_mtu(neighbor, frame.mtu)
    if link is None:
        link = node.links[neighbor] = Link(neighbor, identity, frame.boot, node.now)
        link.surcharge = _surcharge(node, link)
        node.after(node.parameters.period, Timer.SWEEP)
        node.note_link("neighbor_heard", link)
        return link

    if frame.boot == link.last_boot:
        presence.link_has_two_lives(node, link)
    node.note_link("neighbor_restarted", link)
    link.last_boot, link.boot, link.identity = link.boot, frame.boot, identity
    link.quality.restarted()
    links.expect(link)
    # It has forgotten its feasible distances, so its offers are void.
    for destination in node.destinations.values():
        destination.offers.pop(neighbor, None)
    routes.choose_all(node, link)
    return link


def rewire(node: Node, setup: Setup) -> None:
    before = node.addresses
    node.wire(setup)
    for link in list(node.links.values()):
        if link.neighbor.interface in node.interfaces and link.identity in node.mesh:
            link.surcharge = _surcharge(node, link)
        else:
            _forget(node, link)
    for address in before - node.addresses:
        node.own_rounds.pop(address, None)
    for address, destination in list(node.destinations.items()):
        changed_hands = (address in before) != (address in node.addresses)
        if changed_hands or not (destination.is_group or address in node.mesh):
            routes.lose(node, destination)
            expiry.forget(node, destination)
        else:
            routes.choose(node, destination)


def _surcharge(node: Node, link: Link) -> int:
    return max(1, round(HOP * node.interfaces[link.neighbor.interface].cost)) - HOP


def _forget(node: Node, link: Link) -> None:
    """Links usually outlive all that refers to them. This one cannot."""
    neighbor = link.neighbor
    for destination in node.destinations.values():
        for table in (destination.offers, destination.children, destination.dependents):
            table.pop(neighbor, None)
        destination.trails = {s: t for s, t in destination.trails.items() if t.previous != neighbor}
        if said := destination.announced:
            said.parents = tuple(parent for parent in said.parents if parent != neighbor)
    node.copies.pop(neighbor, None)
    expiry.forget_link(node, link)
