"""Choosing the next hop (III-D, equations 5 and 6), and all that follows from a change of route."""

from primed.protocol.addresses import Address, text
from primed.protocol.contract import DropRoute, Neighbor, SetRoute
from primed.protocol.prime import bundling, context, enclave, links, repair
from primed.protocol.prime.destination import Destination, Offer, Route
from primed.protocol.prime.messages import HOP, IN_USE, MAX_DISTANCE, SHARED
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link
from primed.protocol.prime.rounds import newest

_PATIENCE = 1 / 6  # of a period, to wait for the present next hop to relay a round
_FAR_WORSE = 8 * HOP  # before taking a way that is this much longer, we wait a whole period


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

    lengths = {n: offer.distance + node.link_cost(n) for n, offer in offers.items()}
    ranked = [neighbor for neighbor, offer in offers.items() if offer.round == latest]
    best = _next_hop(node, destination, offers, lengths, ranked)
    offer, last = offers[best], destination.last_route
    since = last.since if last and last.round == offer.round else offer.heard
    nearer = sum(offers[neighbor].distance < lengths[best] for neighbor in ranked)
    cost = min(offer.cost + context.cost(node, nearer), MAX_DISTANCE)
    distance = min(lengths[best], MAX_DISTANCE - 1)
    adopt(node, destination, Route(offer.round, distance, best, offer.reach, since, cost))


def may_change(node: Node, destination: Destination, neighbor: Neighbor, offer: Offer) -> bool:
    """Most of what a node hears is its own round again, by a longer way."""
    route = destination.route
    if route is None or route.round != offer.round or route.next_hop == neighbor:
        return True
    return offer.distance + node.link_cost(neighbor) <= route.distance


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
            mtu = node.narrow.get(route.next_hop)
            node.actions.append(SetRoute(destination.address, route.next_hop, mtu))
        if repair.is_needed(node, destination):
            links.adopted(node, node.links[route.next_hop], unicast=not destination.is_group)

    if destination.is_group and (last is None or last.round.core != route.round.core):
        node.note("core_changed", group=text(destination.address), core=text(route.round.core))
    if before is None or before.round != route.round:
        search, destination.search = destination.search, None
        if destination.held:
            # After an election, members need a moment to agree on the core and join its mesh.
            elected = last is None or last.round.core != route.round.core
            unsettled = destination.is_group and (elected or bool(search and search.failures))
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


def _next_hop(
    node: Node,
    destination: Destination,
    offers: dict[Neighbor, Offer],
    lengths: dict[Neighbor, int],
    ranked: list[Neighbor],
) -> Neighbor:
    """One of `ranked`, which have the latest round, or the present one if we wait for it."""

    def rank(neighbor: Neighbor) -> tuple[int, int, bool, Address]:
        """Equation 1, with the present next hop favoured."""
        offer = offers[neighbor]
        return -lengths[neighbor], -offer.cost, favoured == neighbor, neighbor.address

    favoured = destination.next_hop if node.parameters.stable_routes else None
    best = max(ranked, key=rank)
    if favoured in offers and favoured != best:
        # Link costs are estimates, so a small gain is as likely to be noise.
        gain = lengths[favoured] - lengths[best]
        no_better = (
            gain < HOP // 2 + lengths[best] // 16 and offers[best].cost >= offers[favoured].cost
        )
        # An interface's cost is exact, so a cheaper link to the same node is always worth taking.
        present, other = node.links[favoured], node.links[best]
        cheaper = gain > 0 and other.boot == present.boot and other.surcharge < present.surcharge
        if (
            no_better
            and not cheaper
            and _keeps(node, destination, offers[favoured], offers[best], -gain)
        ):
            best = favoured

    if destination.is_group and node.parameters.shared_branches:
        equals = [n for n in ranked if lengths[n] <= lengths[best]]
        best = _sharing(offers, equals, best) if best == destination.next_hop else best
    return best


def _sharing(offers: dict[Neighbor, Offer], equals: list[Neighbor], present: Neighbor) -> Neighbor:
    """Leave a next hop that relays for us alone, for one as near that relays anyway."""
    if present not in equals or offers[present].flags & SHARED:
        return present
    # The order of addresses keeps two nodes from swapping their next hops for ever.
    in_use = [neighbor for neighbor in equals if offers[neighbor].flags & IN_USE]
    return max([present, *in_use], key=lambda n: (offers[n].flags & SHARED, n.address))


def _keeps(node: Node, destination: Destination, present: Offer, best: Offer, loss: int) -> bool:
    """A round often comes first by a path that is no better. Taking it would make routes flap."""
    if best.round == present.round:
        return True
    if best.round.core != present.round.core or destination.search:
        return False
    if any(trail.steered for trail in destination.trails.values()):
        return False
    until = best.heard + node.parameters.period * (_PATIENCE if loss < _FAR_WORSE else 1)
    if node.now >= until:
        return False
    node.timers.set_by((Timer.CHOOSE, destination), until)
    return True
