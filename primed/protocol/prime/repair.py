"""Getting a route that we need and lack (III-G).

First a neighbour request, which finds a feasible next hop if there is one in range. Then mesh
requests that demand a newer round, with a widening horizon and a growing pause. A source's first
discovery and a receiver's join are the same search, without the first step.
"""

from primed.protocol.prime import bundling, enclave
from primed.protocol.prime.destination import Destination, Search
from primed.protocol.prime.messages import HOP, JOIN, MeshRequest
from primed.protocol.prime.node import Node, Timer

_DETOUR = 2  # hops that we allow beyond the last known distance


def has_traffic(node: Node, destination: Destination) -> bool:
    recent = node.now - destination.last_carried < node.parameters.period / 3
    return recent or bool(destination.held)


def is_needed(node: Node, destination: Destination) -> bool:
    wanted = node.now < destination.wanted_until and enclave.in_mesh(node, destination)
    return wanted or has_traffic(node, destination)


def start(node: Node, destination: Destination, *, second_hand: bool = False) -> None:
    """Begin a search, or resume the one that is pausing."""
    if destination.search is None:
        wait = 0.0
        if destination.route is None and destination.last_route:
            bundling.announce(node, destination)
            # The node at the break goes first. Its repair usually serves all behind it.
            wait = node.parameters.repair_wait * (2 if second_hand else 1)
            if not node.parameters.local_repair:  # the paper leaves it to the next rounds
                wait = max(
                    wait, destination.last_route.since + node.parameters.stale_time - node.now
                )
        destination.search = Search(node.now, first_horizon(node, destination), node.now + wait)
    node.timers.set_by((Timer.SEARCH, destination), destination.search.next_attempt)


def refresh_if_stale(node: Node, destination: Destination) -> None:
    """Traffic is using a route that no round has renewed for three periods: ask again."""
    stale = destination.route_age(node.now) > node.parameters.stale_time
    if stale and not destination.is_core:
        if destination.search is None:
            # The traffic itself wakes a destination that had stopped, so give that a chance.
            soon = node.now + node.parameters.period / 6
            destination.search = Search(node.now, first_horizon(node, destination), soon)
        start(node, destination)


def forestall(node: Node, destination: Destination, horizon: int) -> None:
    """The route is about to break, and no neighbour has another: ask for a new round now."""
    destination.search = destination.search or Search(node.now, horizon, node.now)
    start(node, destination)


def overhear(node: Node, destination: Destination, request: MeshRequest) -> None:
    """Another node is asking for what we are looking for."""
    search = destination.search
    if search is None:
        return
    if request.flags & JOIN and has_traffic(node, destination):
        # We are a source that found no receivers, and here is one.
        hurry(node, destination)
    elif request.horizon >= search.horizon and (search.failures or not destination.held):
        # Its answer is likely to reach us too.
        answered_by = node.now + timeout(node, request.horizon)
        search.next_attempt = max(search.next_attempt, answered_by)


def hurry(node: Node, destination: Destination) -> None:
    """A search that has been failing may succeed now: end its pause."""
    search = destination.search
    if search and search.failures and node.now - search.started > node.parameters.election_wait:
        destination.search = Search(node.now, node.parameters.horizon, node.now)
        start(node, destination)


def allow_for_delay(node: Node, request: MeshRequest, delay: float) -> None:
    """Our request took this long over its first hop. Asking again soon would add to the crowd."""
    destination, usual = node.destinations.get(request.destination), node.parameters.hop_time
    if node.parameters.adaptive_timers and destination and destination.search and delay > 2 * usual:
        destination.search.next_attempt += min(delay / (2 * usual) - 1, 1) * timeout(
            node, request.horizon
        )


def timeout(node: Node, horizon: int) -> float:
    return 2 * (horizon + 1) * node.parameters.hop_time


def schedule_next(node: Node, destination: Destination, search: Search) -> None:
    """A request has gone out. Widen the next one, or pause for longer before it."""
    parameters = node.parameters
    search.attempts += 1
    pause = timeout(node, search.horizon)
    if search.horizon >= parameters.horizon:
        search.failures += 1
        pause = max(pause, min((node.now - search.started) / 2, parameters.max_backoff))
    elif destination.is_group or search.horizon > 2 * parameters.first_horizon:
        search.horizon = parameters.horizon
    else:
        search.horizon = min(2 * search.horizon + _DETOUR, parameters.horizon)
    search.next_attempt = node.now + pause
    start(node, destination)


def first_horizon(node: Node, destination: Destination) -> int:
    parameters = node.parameters
    if last := destination.last_route:
        horizon = max(parameters.first_horizon, last.distance // HOP + _DETOUR)
    elif destination.is_group and has_traffic(node, destination):
        horizon = parameters.horizon  # receivers may be anywhere, and all must be found
    else:
        horizon = parameters.first_horizon
    return min(horizon, parameters.horizon)
