"""What to announce, and when (III-E).

The rules only mark a destination as due. When the bundle leaves, each due destination is compared
with what we last said of it, so a change that was undone meanwhile costs nothing.
"""

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime import enclave
from primed.protocol.prime.destination import Announced, Destination, Route, Trail
from primed.protocol.prime.messages import LOST, MAX_DISTANCE, Announcement, Message, Request
from primed.protocol.prime.node import Node, Timer


def announce(node: Node, destination: Destination, *, urgent: bool = True) -> None:
    """Put our route, or else our neighbour request, in the next bundle."""
    destination.must_announce = True
    _mark(node, destination, urgent)


def review(node: Node, destination: Destination) -> None:
    """Something changed: announce it if it is news that anyone needs."""
    if _has_urgent_news(node, destination):
        _mark(node, destination, urgent=True)
    elif _has_routine_news(node, destination):
        _mark(node, destination, urgent=False)


def flood(node: Node, request: Request) -> None:
    node.requests.append(request)
    _schedule(node, urgent=True)


def send_bundle(node: Node) -> None:
    due, node.due = node.due, {}
    requests, node.requests = node.requests, []
    messages: list[Message] = []
    for destination in due.values():
        forced, destination.must_announce = destination.must_announce, False
        if destination.route is None:
            if forced and destination.last_route:
                messages.append(_neighbor_request(node, destination, destination.last_route))
        elif forced or _has_urgent_news(node, destination) or _has_routine_news(node, destination):
            messages.append(_announcement(node, destination, destination.route))
    # Requests go last: the route back to a source must be there before its packet is answered.
    node.broadcast([*messages, *requests])


def _mark(node: Node, destination: Destination, urgent: bool) -> None:
    node.due[destination.address] = destination
    _schedule(node, urgent)


def _schedule(node: Node, urgent: bool) -> None:
    # The randomness parts neighbours that would otherwise all relay at the same instant.
    if urgent:
        delay = node.random.uniform(0, node.parameters.jitter)
    else:
        delay = node.random.uniform(0.5, 1) * node.parameters.bundle_delay
    node.after(delay, Timer.BUNDLE)


def _has_urgent_news(node: Node, destination: Destination) -> bool:
    """Packets are waiting on what we have to say."""
    route, said = destination.route, destination.announced
    if route is None:
        return False
    if _answered_trails(destination, route):
        return True
    if destination.route_age(node.now) > node.parameters.active_time:
        return False  # a mesh that is running down does so in silence
    if _parent(node, destination) != (said.parent if said else None):
        return True
    if said and said.round.core != route.round.core:
        return True  # III-H: a change of core goes wherever the old one was announced
    return (said is None or said.retracted) and enclave.relays(node, destination)


def _has_routine_news(node: Node, destination: Destination) -> bool:
    route, said = destination.route, destination.announced
    if route is None or said is None:
        return False
    changed = route.round != said.round or route.distance < said.feasible_distance
    current = destination.route_age(node.now) <= node.parameters.current_time
    return changed and current and enclave.relays(node, destination)


def _parent(node: Node, destination: Destination) -> Neighbor | None:
    return destination.next_hop if enclave.in_mesh(node, destination) else None


def _answered_trails(destination: Destination, route: Route) -> dict[Address, Trail]:
    return {
        source: trail
        for source, trail in destination.trails.items()
        if trail.steered and route.round.newer_than(trail.known)
    }


def _announcement(node: Node, destination: Destination, route: Route) -> Announcement:
    answered = _answered_trails(destination, route)
    for source in answered:
        del destination.trails[source]
    parent = _parent(node, destination)
    announcement = Announcement(
        destination.address,
        route.round.sequence,
        route.distance,
        enclave.remoteness(node, destination),
        to_source=max((trail.hops for trail in answered.values()), default=0),
        core=route.round.core if destination.is_group else None,
        reach=route.reach,
        parents=(node.links[parent].identity,) if parent else (),
    )

    said = destination.announced
    if parent and (said is None or said.parent != parent):
        # Our data depends on this one being heard, and only unicast is retried by the radio.
        node.send(parent, announcement)
    feasible_distance = route.distance  # equation 3
    if said and said.round == route.round:
        feasible_distance = min(feasible_distance, said.feasible_distance)
    destination.announced = Announced(route.round, feasible_distance, parent, node.now)
    node.keep(destination)
    return announcement


def _neighbor_request(node: Node, destination: Destination, lost: Route) -> Announcement:
    round_, feasible_distance = lost.round, MAX_DISTANCE
    if said := destination.announced:
        round_, feasible_distance = said.round, said.feasible_distance
        said.retracted, said.parent = True, None
    return Announcement(
        destination.address,
        round_.sequence,
        feasible_distance,
        enclave.remoteness(node, destination),
        LOST,
        core=round_.core if destination.is_group else None,
    )
