"""A neighbour's first frame, and its first after a restart."""

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime import links, presence, routes
from primed.protocol.prime.messages import Message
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
