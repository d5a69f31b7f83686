"""Choosing the next hop (III-D, equations 5 and 6), and all that follows from a change of route."""

from primed.protocol.contract import DropRoute, Neighbor, SetRoute
from primed.protocol.prime import bundling, enclave, links, repair
from primed.protocol.prime.destination import Destination, Offer, Route
from primed.protocol.prime.messages import HOP
from primed.protocol.prime.node import Link, Node, Timer
from primed.protocol.prime.rounds import newest

_PATIENCE = 5  # bundle delays to wait for the present next hop to relay a round


def choose(node: Node, destination: Destination, *, second_hand: bool = False) -> None:
    """Take the best feasible offer. `second_hand` means that the break, if any, is not ours."""
    offers = {
        neighbor: offer
        for neighbor, offer in destination.offers.items()
        if node.links[neighbor].usable and destination.is_feasible(offer)
    }
    latest = newest(*(offer.round for offer in offers.values()))
    route = destination.route
    if route and destination.is_core and not (latest and latest.newer_than(route.round)):
        return  # III-H: a core yields only to a rival that is ahead
    if latest is None:
        lose(node, destination, second_hand=second_hand)
        return

    present = destination.next_hop
    best = max(
        (neighbor for neighbor, offer in offers.items() if offer.round == latest),
        key=lambda neighbor: (-offers[neighbor].distance, neighbor == present, neighbor.address),
    )
    if present in offers and _waits(node, destination, offers[present], offers[best]):
        best = present
    adopt(node, destination, _route_through(destination, best, offers[best]))


def choose_all(node: Node, link: Link) -> None:
    """The link came, went, or lost its memory: choose again wherever it matters."""
    for destination in list(node.destinations.values()):
        if link.neighbor in destination.offers or destination.next_hop == link.neighbor:
            choose(node, destination)


def adopt(node: Node, destination: Destination, route: Route) -> None:
    before, last = destination.route, destination.last_route
    destination.route = destination.last_route = route
    if route.next_hop and (before is None or before.next_hop != route.next_hop):
        if not destination.is_group:
            node.actions.append(SetRoute(destination.address, route.next_hop))
        if repair.is_needed(node, destination):
            links.check(node, node.links[route.next_hop])  # we have heard it; does it hear us?

    if before is None or before.round != route.round:
        search, destination.search = destination.search, None
        if destination.held:
            # After an election, members need a moment to agree on the core and join its mesh.
            elected = last is None or last.round.core != route.round.core
            unsettled = destination.is_group and (elected or bool(search and search.exhausted))
            if unsettled:
                settled = node.now + node.parameters.election_wait
                node.timers.set((Timer.RELEASE, destination), settled)
            elif before is None:
                node.after(0, Timer.RELEASE, destination)
    bundling.review(node, destination)


def lose(node: Node, destination: Destination, *, second_hand: bool = False) -> None:
    if destination.route is None:
        return
    current = destination.route_age(node.now) <= node.parameters.active_time
    if destination.next_hop and not destination.is_group:
        node.actions.append(DropRoute(destination.address))
    destination.route = None
    if repair.is_needed(node, destination):
        repair.start(node, destination, second_hand=second_hand)
    elif current and destination.announced and enclave.in_extended_enclave(node, destination):
        bundling.announce(node, destination)  # others may be counting on us as their spare


def _waits(node: Node, destination: Destination, present: Offer, best: Offer) -> bool:
    """A round often comes first by a path that is no better. Taking it would make routes flap."""
    if best.round == present.round or best.round.core != present.round.core:
        return False
    if best.distance < present.distance or destination.search:
        return False
    if any(trail.steered for trail in destination.trails.values()):
        return False
    until = best.heard + _PATIENCE * node.parameters.bundle_delay
    if node.now >= until:
        return False
    node.timers.set_by((Timer.CHOOSE, destination), until)
    return True


def _route_through(destination: Destination, neighbor: Neighbor, offer: Offer) -> Route:
    last = destination.last_route
    since = last.since if last and last.round == offer.round else offer.heard
    return Route(offer.round, offer.distance + HOP, neighbor, offer.reach, since)
