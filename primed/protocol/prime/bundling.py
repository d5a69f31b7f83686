"""What to announce, and when (III-E).

The rules only mark a destination as due. When the bundle leaves, each due destination is compared
with what we last said of it, so a change that was undone meanwhile costs nothing.
"""

from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime import context, enclave, links
from primed.protocol.prime.destination import Announced, Destination, Route, Trail
from primed.protocol.prime.messages import (
    FAR,
    HOP,
    IN_USE,
    LOST,
    MAX_DISTANCE,
    SHARED,
    MeshAnnouncement,
    MeshRequest,
    Message,
)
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
        if context.is_crowded(node) and enclave.remoteness(node, destination):
            # We are only a spare, so this can wait for others to share its frame.
            node.due[destination.address] = destination
            node.after(node.random.uniform(0.5, 1) * node.parameters.period / 3, Timer.BUNDLE)
        else:
            _mark(node, destination, urgent=False)


def name_parent(node: Node, host: Destination) -> None:
    """We send over a lossy link. If the next hop does not know, we may miss its next round."""
    if host.route and _has_new_parents(node, host, host.route):
        announce(node, host, urgent=False)


def add_request(node: Node, request: MeshRequest) -> None:
    node.requests.append(request)
    _schedule(node, urgent=True)


def add_copy(node: Node, neighbor: Neighbor, message: Message) -> None:
    node.copies.setdefault(neighbor, []).append(message)
    _schedule(node, urgent=True)


def send_bundle(node: Node) -> None:
    due, node.due = node.due, {}
    requests, node.requests = node.requests, []
    messages: list[MeshAnnouncement] = []
    for destination in due.values():
        forced, destination.must_announce = destination.must_announce, False
        if destination.route is None:
            if forced and destination.last_route:
                messages.append(_neighbor_request(node, destination, destination.last_route))
        elif forced or _has_urgent_news(node, destination) or _has_routine_news(node, destination):
            messages.append(_announcement(node, destination, destination.route))
    # Requests go last: the route back to a source must be there before its packet is answered.
    for name in node.interfaces:
        node.broadcast([*(_as_said_on(name, node, m) for m in messages), *requests], on=name)
    copies, node.copies = node.copies, {}
    for neighbor, some in copies.items():
        node.send(neighbor, *some)
    node.timers.cancel((Timer.BUNDLE, None))


def _as_said_on(interface: str, node: Node, announcement: MeshAnnouncement) -> MeshAnnouncement:
    """A parent that hears us over two links is to serve us over the one that we chose."""
    said = node.destinations[announcement.destination].announced
    if said is None or all(parent.interface == interface for parent in said.parents):
        return announcement
    there = (node.links[p].identity for p in said.parents if p.interface == interface)
    return replace(announcement, parents=tuple(there))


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
    if destination.is_group and _has_new_parents(node, destination, route):
        return True
    if said and said.round.core != route.round.core:
        return True  # III-H: a change of core goes wherever the old one was announced
    return (said is None or said.retracted) and enclave.relays(node, destination)


def _has_routine_news(node: Node, destination: Destination) -> bool:
    route, said = destination.route, destination.announced
    if route is None or said is None:
        return False
    shorter = route.distance <= said.feasible_distance - max(HOP, route.distance // 8)
    changed = route.round != said.round or shorter
    current = destination.route_age(node.now) <= node.parameters.fresh_time
    return changed and current and enclave.relays(node, destination)


def _has_new_parents(node: Node, destination: Destination, route: Route) -> bool:
    said = destination.announced
    return _parents(node, destination, route) != (said.parents if said else ())


def _parents(node: Node, destination: Destination, route: Route) -> tuple[Neighbor, ...]:
    """The next hops that must know that we rely on them."""
    if route.next_hop is None:
        return ()
    if not destination.is_group:
        sending = node.now - destination.last_carried < node.parameters.active_time
        lossy = node.parameters.reliable_signalling and node.links[route.next_hop].quality.is_lossy
        return (route.next_hop,) if sending and lossy else ()
    if not enclave.in_mesh(node, destination):
        return ()
    if context.parents_wanted(node) == 1:
        return (route.next_hop,)
    said = destination.announced
    spares = [
        (offer.distance, offer.cost, not (said and neighbor in said.parents), neighbor)
        for neighbor, offer in destination.offers.items()
        if neighbor != route.next_hop and node.links[neighbor].usable
        if offer.round == route.round and offer.distance < route.distance
    ]
    return (route.next_hop, min(spares)[-1]) if spares else (route.next_hop,)


def _answered_trails(destination: Destination, route: Route) -> dict[Address, Trail]:
    return {
        source: trail
        for source, trail in destination.trails.items()
        if trail.steered and route.round.newer_than(trail.known)
    }


def _announcement(node: Node, destination: Destination, route: Route) -> MeshAnnouncement:
    answered = _answered_trails(destination, route)
    for source in answered:
        del destination.trails[source]
    said, parents = destination.announced, _parents(node, destination, route)
    # Equation 3. Nor do we claim worse within a round: that could only cost others their routes.
    distance = route.distance
    if said and said.round == route.round:
        distance = min(distance, said.feasible_distance)
    destination.announced = Announced(route.round, distance, parents, node.now)
    node.keep(destination)
    if destination.is_group and route.reach == FAR:
        node.concerned_until = node.now + node.parameters.concern_time

    announcement = MeshAnnouncement(
        destination.address,
        route.round.sequence,
        distance,
        enclave.remoteness(node, destination),
        _use(node, destination),
        to_source=max((trail.hops for trail in answered.values()), default=0),
        core=route.round.core if destination.is_group else None,
        reach=route.reach,
        parents=tuple(node.links[parent].identity for parent in parents),
        cost=route.cost,
    )
    new = [parent for parent in parents if not (said and parent in said.parents)]
    if node.parameters.reliable_signalling and context.is_crowded(node):
        for parent in new if destination.is_group else ():
            add_copy(node, parent, announcement)
    elif node.parameters.reliable_signalling:
        _repeat(node, destination, announcement, [*new, *(t.previous for t in answered.values())])
        first = not (said and said.round == route.round)
        if (first and route.reach == FAR) or any(trail.thorough for trail in answered.values()):
            _spread(node, destination, announcement, route)
    return announcement


def _use(node: Node, group: Destination) -> int:
    reasons = len(group.children) + (group.address in node.groups)
    reasons += node.now - group.last_fed < node.parameters.period / 3
    return (0, IN_USE, IN_USE | SHARED)[min(reasons, 2)]


def _repeat(
    node: Node, destination: Destination, announcement: MeshAnnouncement, waiting: list[Neighbor]
) -> None:
    """Those who depend on an announcement get it by unicast too, if their link is lossy.

    Those who are `waiting` for it get it unless their link is known to be clean.
    """
    parents = destination.announced.parents if destination.announced else ()
    for neighbor in dict.fromkeys(
        (*waiting, *parents, *destination.children, *destination.dependents)
    ):
        link = node.links.get(neighbor)
        if link and (not link.quality.is_clean if neighbor in waiting else link.quality.is_lossy):
            links.send_surely(node, link, announcement)


def _spread(node: Node, destination: Destination, message: MeshAnnouncement, route: Route) -> None:
    """A round that is to go everywhere must cross the lossy links that the best paths may need."""
    for neighbor, link in node.links.items():
        offer = destination.offers.get(neighbor)
        has_it = (offer and offer.round == route.round) or destination.address in link.unacked
        if link.quality.is_lossy and not has_it:
            add_copy(node, neighbor, message)


def _neighbor_request(node: Node, destination: Destination, lost: Route) -> MeshAnnouncement:
    round_, feasible_distance = lost.round, MAX_DISTANCE
    if said := destination.announced:
        round_, feasible_distance = said.round, said.feasible_distance
        said.retracted, said.parents = True, ()
    return MeshAnnouncement(
        destination.address,
        round_.sequence,
        feasible_distance,
        enclave.remoteness(node, destination),
        LOST,
        core=round_.core if destination.is_group else None,
    )
