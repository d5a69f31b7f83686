"""All state is soft: without traffic it runs out, timers included (III-A)."""

from primed.protocol.prime import bundling, context, holding, recovery, routes, suppression
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Context, Link

_LOSS_MEMORY = 20  # periods


def expire(node: Node, destination: Destination) -> None:
    now, parameters = node.now, node.parameters
    holding.expire(node, destination)
    offers = destination.offers = {
        neighbor: offer
        for neighbor, offer in destination.offers.items()
        if offer.heard + parameters.route_time > now
    }
    destination.children = {c: until for c, until in destination.children.items() if until > now}
    destination.dependents = {
        d: until for d, until in destination.dependents.items() if until > now
    }
    destination.trails = {s: t for s, t in destination.trails.items() if t.expires > now}

    deadlines = [
        *(offer.heard + parameters.route_time for offer in offers.values()),
        *destination.children.values(),
        *(trail.expires for trail in destination.trails.values()),
    ]
    if destination.held:
        deadlines.append(destination.held[0].expires)
    if destination.route and destination.is_core:
        retires = destination.route.since + parameters.stale_time
        if retires > now:
            deadlines.append(retires)
        else:
            routes.lose(node, destination)
    routes.choose(node, destination)
    bundling.review(node, destination)

    if destination.keep_until > now:
        deadlines.append(destination.keep_until)
    if deadlines:
        node.timers.set_by((Timer.EXPIRE, destination), min(deadlines))
    else:
        forget(node, destination)


def forget(node: Node, destination: Destination) -> None:
    while destination.held:
        holding.take(node, destination)
    del node.destinations[destination.address]
    node.due.pop(destination.address, None)
    _cancel_timers(node, destination)


def forget_link(node: Node, link: Link) -> None:
    del node.links[link.neighbor]
    node.narrow.pop(link.neighbor, None)
    _cancel_timers(node, link)


def sweep(node: Node) -> None:
    """Once a period: forget the neighbours and packets that are old, and take readings."""
    # A link outlives every offer that came by it, so no route is left pointing at nothing.
    before = node.now - node.parameters.memory_time
    # It takes many frames to find that a link is lossy, and such a link is often silent.
    long_before = node.now - _LOSS_MEMORY * node.parameters.period
    for link in list(node.links.values()):
        if link.heard <= (long_before if link.quality.is_lossy else before):
            forget_link(node, link)
        elif link.confirmed <= long_before:
            link.quality.forget_probes()
    for duplicates in node.filters:
        duplicates.forget_before(before - node.parameters.hold_time)
    recovery.sweep(node)
    suppression.adapt(node)
    if node.links:
        context.sample(node)
    else:
        node.context = Context()
    if node.links or any(node.filters) or node.kept or node.streams or node.forwarders:
        node.after(node.parameters.period, Timer.SWEEP)


def _cancel_timers(node: Node, subject: Destination | Link) -> None:
    for timer in Timer:
        node.timers.cancel((timer, subject))
