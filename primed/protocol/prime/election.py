"""Which receiver is a group's core (III-H).

A receiver stands when a source can find no core. It continues the group's sequence numbers, and
the newest round wins: among those that stood together, that is the highest id. Losing takes no
rule of its own, because a core that hears a newer round adopts it as a route like any other node.
"""

from primed.protocol.addresses import Address
from primed.protocol.prime import bundling, core, routes
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.rounds import Round, newest


def source_is_asking(node: Node, group: Destination, source: Address, known: Round | None) -> None:
    """A source is asking the whole network for a round newer than `known`, and we have none."""
    if group.address not in node.groups or group.is_core:
        return
    route, just_now = group.route, group.route_age(node.now) < node.parameters.election_wait
    if route and just_now and (route.round.newer_than(known) or route.round.core == source):
        return  # the answer has overtaken the request, as it does when the source itself stands
    group.demanded = newest(group.demanded, known, group.known_round)
    last = group.last_route
    core_may_live = last is not None and node.now - last.since < node.parameters.active_time
    node.after(node.parameters.election_wait if core_may_live else 0, Timer.STAND, group)


def data_without_core(node: Node, group: Destination) -> None:
    """III-B: we have missed something. Our search asks around, and failing that we stand."""
    node.after(node.parameters.period / 3, Timer.STAND, group)


def stand(node: Node, group: Destination) -> None:
    demanded, group.demanded = group.demanded, None
    answered = group.route is not None and group.route.round.newer_than(demanded)
    if group.address in node.groups and not answered:
        node.counters["elections"] += 1
        group.periods_as_core = 0
        for trail in group.trails.values():
            trail.steered = True
        node.timers.cancel((Timer.ROUND, group))
        core.activate(node, group, demanded)


def resign(node: Node, group: Destination) -> None:
    """Our neighbour request sends the sources looking, and they bring about an election."""
    routes.lose(node, group)


def hear_loser(node: Node, group: Destination) -> None:
    """A neighbour follows a core that is behind ours. Correct it, unless we have just spoken."""
    if group.route_age(node.now) <= node.parameters.fresh_time:
        said = group.announced
        if said is None or node.now - said.at > node.parameters.election_wait:
            bundling.announce(node, group)
    elif group.is_core:
        resign(node, group)  # we have no traffic, and the rival has
