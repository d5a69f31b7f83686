"""Why a route goes the way that it does, and why a link is not used, in words."""

from primed.protocol.addresses import text
from primed.protocol.contract import Neighbor
from primed.protocol.prime.link import Link, Neighbors
from primed.protocol.prime.messages import HOP
from primed.protocol.prime.paper.destination import Destination, Offer
from primed.protocol.report import OfferReport


def offers(neighbors: Neighbors, destination: Destination) -> list[OfferReport]:
    """The next hop comes first, and then the nearest."""
    reports = [
        OfferReport(
            neighbor=text(neighbor.address),
            interface=neighbor.interface,
            distance=_length(neighbors, neighbor, offer) / HOP,
            link_cost=neighbors.cost(neighbor) / HOP,
            sequence=offer.round.sequence,
            chosen=neighbor == destination.next_hop,
            reason=_verdict(neighbors, destination, neighbor),
        )
        for neighbor, offer in destination.offers.items()
    ]
    return sorted(reports, key=lambda report: (not report.chosen, report.distance, report.neighbor))


def problem(neighbors: Neighbors, link: Link) -> str | None:
    if link.usable:
        return f"loses {link.quality.loss:.0%} of broadcasts" if link.quality.is_lossy else None
    if link.given_up - link.heard < neighbors.parameters.period / 6:
        return "heard, but it answers no probe: the link is one-way, or loses unicast"
    return "silent, and it answers no probe"


def _verdict(neighbors: Neighbors, destination: Destination, neighbor: Neighbor) -> str:
    route, offer = destination.route, destination.offers[neighbor]
    if not neighbors.links[neighbor].usable:
        return "it answers no probe"
    if not destination.is_feasible(offer):
        return "its route may lead back through us"
    if route is None or route.next_hop is None:
        return "not needed"
    if neighbor == route.next_hop:
        return _why_chosen(neighbors, destination, neighbor)
    if offer.round != route.round:
        newer = offer.round.newer_than(route.round)
        return "newer, but no shorter" if newer else "its announcement is older"
    more = (_length(neighbors, neighbor, offer) - route.distance) / HOP
    if more:
        return f"longer by {more:g}" if more > 0 else "shorter by too little to change for"
    return "as short, at a higher context cost" if offer.cost > route.cost else "no shorter"


def _why_chosen(neighbors: Neighbors, destination: Destination, chosen: Neighbor) -> str:
    present = destination.offers[chosen]
    rivals = [
        (_length(neighbors, n, offer), offer)
        for n, offer in destination.offers.items()
        if n != chosen and neighbors.links[n].usable and destination.is_feasible(offer)
    ]
    if not rivals:
        return "the only offer that is usable and free of loops"
    if all(length > _length(neighbors, chosen, present) for length, _ in rivals):
        return "the shortest"
    if all(present.round.newer_than(offer.round) for _, offer in rivals):
        return "the newest announcement"
    return "as good as any other, and a change would gain too little"


def _length(neighbors: Neighbors, neighbor: Neighbor, offer: Offer) -> int:
    return offer.distance + neighbors.cost(neighbor)
