"""Mesh requests: sending, relaying and answering them (III-B and III-F)."""

from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.contract import ControlReceived, Deliver
from primed.protocol.prime import (
    bundling,
    core,
    election,
    enclave,
    exploration,
    flooding,
    links,
    presence,
    repair,
)
from primed.protocol.prime.destination import Destination, Trail
from primed.protocol.prime.messages import (
    CLAIM,
    EXPLORE,
    FAR,
    HOP,
    INSISTENT,
    JOIN,
    OPENING,
    PERSISTENT,
    THOROUGH,
    VISITED,
    MeshRequest,
)
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link
from primed.protocol.prime.rounds import Round, newest
from primed.protocol.wire import Cargo, is_control_payload

MAX_TRAILS = 16  # for each destination
_MAX_HOPS = 255
_INSISTENT_TRIES = 3
_SMALL = 128  # bytes: a ping, a SYN or a query, which somebody waits for


def attempt(node: Node, destination: Destination) -> None:
    """Send the next request of our search, if we still need the route."""
    search = destination.search
    if search is None or not repair.is_needed(node, destination):
        return
    last, limit = destination.last_route, node.request_limit
    if node.now >= search.next_attempt and not limit.allows(node.now, repair=last is not None):
        node.refuse("requests_delayed", "request_rate")
        delay = node.random.uniform(0.1, 1)
        search.next_attempt = node.now + delay
        destination.wanted_until += delay  # time spent in the queue is no sign that nobody is there
        node.keep(destination)
    if node.now < search.next_attempt:
        repair.start(node, destination)
        return

    flags = PERSISTENT
    if not repair.has_traffic(node, destination):
        flags |= JOIN
    if search.horizon >= node.parameters.horizon:
        flags |= THOROUGH
    if 0 < search.failures <= _INSISTENT_TRIES:
        flags |= INSISTENT
    if last and last.next_hop in node.links:
        links.try_again(node, node.links[last.next_hop])  # a weak link may be all that there is
    cargo = None
    if destination.held and (first := destination.held[0]).numbered and first.rides:
        flags |= OPENING
        small = len(first.packet) <= _SMALL and not flags & THOROUGH
        if small or not search.attempts:  # a wide ring multiplies it, to save one trip
            cargo = first.numbered.cargo
    node.note("searching", destination=text(destination.address), horizon=search.horizon)
    _originate(node, destination, flags, search.horizon, cargo)
    if destination.route is None and destination.announced:
        bundling.announce(node, destination)  # in case our neighbour request was lost
    if flags & THOROUGH and not flags & JOIN:
        election.source_is_asking(node, destination, node.address, destination.known_round)
    repair.schedule_next(node, destination, search)


def flood_packet(node: Node, group: Destination, cargo: Cargo) -> bool:
    """Deliver one packet with a request that is not persistent. False if over the rate limit."""
    allowed = node.request_limit.allows(node.now)
    if allowed:
        _originate(node, group, OPENING, node.parameters.horizon, cargo)
    return allowed


def flood_letter(node: Node, source: Address, letter: bytes) -> None:
    """A request for its own source takes a letter to every node, and lays the way for answers."""
    if node.request_limit.allows(node.now) and (own := node.destination(source)):
        _originate(node, own, OPENING, node.parameters.horizon, Cargo(0, 0, letter))


def hear(node: Node, link: Link, request: MeshRequest) -> None:
    if request.hops == _MAX_HOPS:
        return
    own = request.source in node.addresses
    if own and not node.has_sent(request):
        presence.hear_twin(node, request)
        return
    if own or not node.seen_requests.add((request.source, request.id), 0, node.now):
        flooding.heard_again(node, link, request)
        return
    if not node.relay_limit.allows(node.now, repair=request.sequence is not None):
        node.refuse("requests_refused", "relay_rate")
        return
    request = replace(request, hops=request.hops + 1)
    if request.cargo and request.destination == request.source:
        _deliver_to_all(node, request, request.cargo.packet)
    elif request.cargo:
        deliver(node, request.source, request.destination, request.cargo)

    if request.flags == CLAIM | JOIN:
        links.expect(link)
        if presence.hear_return(node):
            _flood_on(node, link, request)
    elif not request.flags & PERSISTENT:
        if request.destination not in node.addresses:
            _flood_on(node, link, request)
    elif destination := node.destination(request.destination):
        if request.flags & EXPLORE:
            _hear_explorer(node, destination, request)
        else:
            _hear_persistent(node, link, destination, request)


def deliver(node: Node, source: Address, destination: Address, cargo: Cargo) -> None:
    """Pass a packet up if it is for us, once, whether it came in a request or as data."""
    if not node.is_receiver(destination):
        return
    if not node.delivered.add((source, cargo.stream), cargo.number, node.now):
        node.counters["duplicates_dropped"] += 1
    elif not is_control_payload(cargo.packet):
        node.actions.append(Deliver(destination, cargo.packet))
    elif destination in node.addresses and (own := node.destination(destination)):
        node.actions.append(ControlReceived(source, destination, cargo.packet, 0))
        core.traffic_arrived(node, own)  # the kernel never sees it
        if sender := node.destinations.get(source):
            repair.hurry(node, sender)


def _deliver_to_all(node: Node, request: MeshRequest, letter: bytes) -> None:
    source = node.destinations.get(request.source)
    distance = source.route.distance / HOP if source and source.route else request.hops
    node.actions.append(ControlReceived(request.source, None, letter, distance))


def _hear_explorer(node: Node, destination: Destination, request: MeshRequest) -> None:
    if destination.next_hop:
        node.send(destination.next_hop, request)
    elif destination.is_core and exploration.is_due(node, destination):
        core.issue(node, destination, reach=FAR, urgent=False)


def _hear_persistent(
    node: Node, link: Link, destination: Destination, request: MeshRequest
) -> None:
    known = Round.known_to(request)
    trail = _lay_trail(node, link, destination, request)
    route = destination.route
    current = destination.route_age(node.now) <= node.parameters.fresh_time
    in_touch = current and enclave.in_extended_enclave(node, destination)
    leads_on = in_touch and destination.next_hop != link.neighbor

    if destination.is_core or destination.address in node.addresses:
        trail.steered = True
        if request.flags & JOIN:
            core.issue(node, destination, known)
        else:
            core.activate(node, destination, known)
    elif route and leads_on and route.round.newer_than(known):
        trail.steered = True  # III-F: the enclave answers for the destination
        bundling.review(node, destination)
    else:
        repair.overhear(node, destination, request)
        if trail.thorough and not request.flags & (JOIN | VISITED):
            election.source_is_asking(node, destination, request.source, known)
        if said := destination.announced:  # the answer has to be feasible for us as well
            request = _demanding(request, destination, newest(known, said.round))
        if route and route.next_hop and leads_on and not trail.thorough:
            node.send(route.next_hop, request)  # we know the way, so the flood can end here
            links.check(node, node.links[route.next_hop])
        else:
            _flood_on(node, link, request)
        return

    if destination.is_group and request.cargo:
        _flood_on(node, link, request)  # answered, but other receivers want the packet


def _lay_trail(node: Node, link: Link, destination: Destination, request: MeshRequest) -> Trail:
    trails = destination.trails
    trails.pop(request.source, None)
    if len(trails) >= MAX_TRAILS:
        del trails[next(iter(trails))]
    expires = node.now + node.parameters.period
    trail = Trail(
        link.neighbor,
        request.hops,
        Round.known_to(request),
        bool(request.flags & THOROUGH),
        expires,
    )
    trails[request.source] = trail
    node.timers.set_by((Timer.EXPIRE, destination), expires)
    return trail


def _originate(
    node: Node, destination: Destination, flags: int, horizon: int, cargo: Cargo | None
) -> None:
    source = node.source_for(destination.address)
    request = MeshRequest(source, node.request_id(), destination.address, flags, horizon, hops=0)
    if flags & OPENING and node.parameters.reverse_routes and (own := node.destination(source)):
        core.issue(node, own)  # a first packet is usually answered, so lay the route back to us
    node.counters["requests_sent"] += 1
    known = None if destination.address == source else destination.known_round
    request = _demanding(replace(request, cargo=cargo), destination, known)
    flooding.flood(node, _visited(node, request))


def _flood_on(node: Node, link: Link, request: MeshRequest) -> None:
    if request.hops >= request.horizon:
        return
    source = node.destinations.get(request.source)
    if request.flags & OPENING and source and source.route and node.parameters.reverse_routes:
        bundling.announce(node, source)
    flooding.flood(node, _visited(node, request), link)


def _visited(node: Node, request: MeshRequest) -> MeshRequest:
    if node.parameters.rvisited and request.destination in node.groups:
        return replace(request, flags=request.flags | VISITED)
    return request


def _demanding(request: MeshRequest, destination: Destination, known: Round | None) -> MeshRequest:
    if known is None:
        return request
    return replace(
        request, sequence=known.sequence, core=known.core if destination.is_group else None
    )
