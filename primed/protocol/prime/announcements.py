"""Hearing mesh announcements (III-D) and neighbour requests (III-G)."""

from primed.protocol.prime import bundling, core, election, membership, presence, routes
from primed.protocol.prime.destination import Destination, Offer
from primed.protocol.prime.messages import FAR, HOP, LOST, MAX_DISTANCE, MeshAnnouncement
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link
from primed.protocol.prime.rounds import Round, is_closer


def hear(node: Node, link: Link, message: MeshAnnouncement) -> None:
    lost = bool(message.flags & LOST)
    ours = message.destination in node.addresses
    if lost and not ours:
        destination = node.destinations.get(message.destination)
    else:
        destination = node.destination(message.destination)
    if destination is None:
        return

    round_ = Round.of(message)
    stored = destination.offers.get(link.neighbor)
    if stored and stored.round.newer_than(round_):
        return  # equation 2: overtaken on the way
    chosen = not node.addresses.isdisjoint(message.parents)
    if destination.is_group:
        membership.hear_parents(node, destination, link.neighbor, chosen=chosen)
    elif chosen:
        destination.dependents[link.neighbor] = node.now + node.parameters.stale_time
    else:
        destination.dependents.pop(link.neighbor, None)

    # A round of ours that we have forgotten, or one from a core that has gone, blocks our own.
    blocks = lost or round_.core in node.addresses
    current = node.own_rounds.get(message.destination) if ours else destination.known_round
    if blocks and (ours or destination.is_core) and round_.newer_than(current):
        core.issue(node, destination, round_)
        if ours and not lost:
            presence.suspect(node, message.destination)

    if lost:
        _hear_neighbor_request(node, destination, link, message)
    elif round_.core in node.addresses:
        destination.offers.pop(link.neighbor, None)  # no route to ourselves leads through others
        routes.choose(node, destination)
        if destination.is_group and not destination.is_core and link.usable:
            membership.group_is_alive(node, destination)
    elif message.distance + HOP < MAX_DISTANCE:
        _hear_offer(node, destination, link, message)


def _hear_offer(
    node: Node, destination: Destination, link: Link, message: MeshAnnouncement
) -> None:
    offer = Offer(
        Round.of(message),
        message.distance,
        message.remoteness,
        min(message.reach, FAR),
        message.cost,
        message.flags,
        node.now,
    )
    destination.offers[link.neighbor] = offer
    node.after(node.parameters.route_time, Timer.EXPIRE, destination)
    if not link.usable:
        return
    for trail in destination.trails.values():
        # III-F: an answer passes through those that are nearer than its sender to the source.
        trail.steered |= message.to_source > (0 if trail.thorough else trail.hops)
    if routes.may_change(node, destination, link.neighbor, offer):
        routes.choose(node, destination)
    else:
        bundling.review(node, destination)

    if destination.is_group:
        route = destination.route
        if route and route.round.core != offer.round.core and route.round.newer_than(offer.round):
            election.hear_loser(node, destination)
        membership.group_is_alive(node, destination)


def _hear_neighbor_request(
    node: Node, destination: Destination, link: Link, message: MeshAnnouncement
) -> None:
    destination.offers.pop(link.neighbor, None)
    routes.choose(node, destination, second_hand=True)
    route = destination.route
    # Equation 9. Outside the enclave the sender has no traffic, and is only letting us know.
    if (
        route
        and message.remoteness == 0
        and destination.route_age(node.now) <= node.parameters.fresh_time
        and is_closer(route.round, route.distance, Round.of(message), message.distance)
    ):
        bundling.announce(node, destination)
