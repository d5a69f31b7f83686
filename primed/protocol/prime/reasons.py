"""Why a route goes the way that it does, and why a link is not used, in words."""

from primed.protocol.addresses import text
from primed.protocol.contract import Neighbor
from primed.protocol.prime.destination import Destination, Offer
from primed.protocol.prime.messages import HOP
from primed.protocol.prime.node import Node
from primed.protocol.prime.records import Link
from primed.protocol.report import OfferReport


def offers(node: Node, destination: Destination) -> list[OfferReport]:
    """The next hop first, and then the nearest."""
    reports = [
        OfferReport(
            neighbor=text(neighbor.address),
            interface=neighbor.interface,
            distance=_length(node, neighbor, offer) / HOP,
            link_cost=node.link_cost(neighbor) / HOP,
            sequence=offer.round.sequence,
            chosen=neighbor == destination.next_hop,
            reason=_verdict(node, destination, neighbor, offer),
        )
        for neighbor, offer in destination.offers.items()
    ]
    return sorted(reports, key=lambda report: (not report.chosen, report.distance, report.neighbor))


def problem(node: Node, link: Link) -> str | None:
    if link.usable:
        return f"loses {link.quality.loss:.0%} of broadcasts" if link.quality.is_lossy else None
    if link.heard > link.given_up or link.given_up - link.heard < node.parameters.period / 6:
        return "heard, but it answers no probe: the link is one-way, or loses unicast"
    return "silent, and it answers no probe"


def _verdict(node: Node, destination: Destination, neighbor: Neighbor, offer: Offer) -> str:
    route = destination.route
    if not node.links[neighbor].usable:
        return "it answers no probe"
    if not destination.is_feasible(offer):
        return "its route may lead back through us"
    if route is None or route.next_hop is None:
        return "not needed"
    if neighbor == route.next_hop:
        return _why_chosen(node, destination, neighbor, offer)
    if offer.round != route.round:
        newer = offer.round.newer_than(route.round)
        return "newer, but no shorter" if newer else "its announcement is older"
    more = (_length(node, neighbor, offer) - route.distance) / HOP
    if more:
        return f"longer by {more:g}" if more > 0 else "shorter by too little to change for"
    return "as short, at a higher context cost" if offer.cost > route.cost else "no shorter"


def _why_chosen(node: Node, destination: Destination, chosen: Neighbor, present: Offer) -> str:
    rivals = [
        (_length(node, neighbor, offer), offer)
        for neighbor, offer in destination.offers.items()
        if neighbor != chosen and node.links[neighbor].usable and destination.is_feasible(offer)
    ]
    if not rivals:
        return "the only offer that is usable and free of loops"
    if all(length > _length(node, chosen, present) for length, _ in rivals):
        return "the shortest"
    if all(present.round.newer_than(offer.round) for _, offer in rivals):
        return "the newest announcement"
    return "as good as any other, and a change would gain too little"


def _length(node: Node, neighbor: Neighbor, offer: Offer) -> int:
    return offer.distance + node.link_cost(neighbor)
