"""Issuing rounds, as a unicast destination or as a group's core (III-B and III-E).

One goes out each period while there is traffic, and one in answer to each request.
"""

from primed.protocol.prime import bundling, enclave, routes
from primed.protocol.prime.destination import Destination, Route
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.rounds import Round, newest, successor


def issue(
    node: Node,
    destination: Destination,
    beyond: Round | None = None,
    *,
    reach: int = 0,
    urgent: bool = True,
) -> None:
    """Announce a round that is newer than `beyond`, and than any that we know.

    After a restart others remember our numbers and we do not, so `beyond` stands in for a clock.
    """
    if destination.must_announce and destination.route:
        reach = max(reach, destination.route.reach)  # this replaces a round that has not left yet
    address = destination.address
    known = newest(node.own_rounds.get(address), destination.known_round, beyond)
    round_ = successor(known, node.address if destination.is_group else address)
    if not destination.is_group:
        node.own_rounds[address] = round_
    routes.adopt(node, destination, Route(round_, 0, None, reach, node.now))
    bundling.announce(node, destination, urgent=urgent)
    node.after(node.parameters.stale_time, Timer.EXPIRE, destination)


def activate(node: Node, destination: Destination, beyond: Round | None = None) -> None:
    """A source wants us: issue a round now, and then each period."""
    destination.last_data = node.now
    if (Timer.ROUND, destination) in node.timers:
        issue(node, destination, beyond)
    else:
        _issue_periodic(node, destination, beyond, urgent=True)


def traffic_arrived(node: Node, destination: Destination) -> None:
    destination.last_data = node.now
    if (Timer.ROUND, destination) not in node.timers:
        activate(node, destination)


def period_ended(node: Node, destination: Destination) -> None:
    if destination.is_core and node.now - destination.last_data < node.parameters.active_time:
        _issue_periodic(node, destination, None, urgent=False)


def _issue_periodic(
    node: Node, destination: Destination, beyond: Round | None, *, urgent: bool
) -> None:
    reach = 0
    if destination.is_group:
        reach = enclave.reach(node.parameters, destination.periods_as_core)
        destination.periods_as_core += 1
    issue(node, destination, beyond, reach=reach, urgent=urgent)
    node.after(node.parameters.period, Timer.ROUND, destination)
