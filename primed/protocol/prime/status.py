"""PRIME's state as the operator sees it."""

from collections import Counter

from primed.protocol.addresses import Address, text
from primed.protocol.prime import context, enclave, reasons, repair
from primed.protocol.prime.destination import NEVER, Destination
from primed.protocol.prime.messages import HOP
from primed.protocol.prime.node import Node
from primed.protocol.prime.records import Link
from primed.protocol.report import GroupReport, NeighborReport, Report, RouteReport

COUNTERS = (
    "malformed",
    "other_version",
    "other_protocol",
    "needs_key",
    "unknown_messages",
    "outside_mesh",
    "requests_sent",
    "requests_delayed",
    "requests_refused",
    "links_lost",
    "breaks_foreseen",
    "probes_sent",
    "radio_evidence",
    "packets_resent",
    "relays_suppressed",
    "relays_helped",
    "elections",
    "address_conflicts",
    "duplicates_dropped",
    "held_expired",
    "held_overflow",
    "neighbors_refused",
    "destinations_refused",
    "groups_refused",
)


def report(node: Node, now: float) -> Report:
    destinations = [node.destinations[address] for address in sorted(node.destinations)]
    uses = Counter(destination.next_hop for destination in destinations)
    groups = node.groups | {d.address for d in destinations if d.is_group}
    return Report(
        neighbors=[
            _neighbor(node, node.links[neighbor], uses[neighbor], now)
            for neighbor in sorted(node.links)
        ],
        routes=[
            _route(node, d, now)
            for d in destinations
            if not d.is_group and (d.next_hop or (d.search and repair.is_needed(node, d)))
        ],
        groups=[_group(node, address, now) for address in sorted(groups)],
        tables={
            "neighbors": len(node.links),
            "destinations": len(node.destinations),
            "held_packets": sum(len(d.held) for d in destinations),
            "requests": len(node.seen_requests),
            "streams": len(node.delivered) + len(node.relayed) + len(node.overheard),
            "kept_packets": len(node.kept),
            "watched_streams": len(node.streams),
            "waiting": len(node.waiting) + len(node.batch) + len(node.spare),
            "timers": len(node.timers),
        },
        counters={
            **dict.fromkeys(COUNTERS, 0),
            **node.counters,
            "unknown_messages": node.codec.skipped,
        },
        context={
            "contention": round(node.context.contention, 3),
            "contention_from": node.context.source,
            "crowded": context.is_crowded(node),
            "mobility": round(node.context.mobility, 3),
            "queue": round(node.context.queue, 1),
        },
    )


def _neighbor(node: Node, link: Link, routes: int, now: float) -> NeighborReport:
    state = "confirmed" if now - link.confirmed < node.parameters.period else "heard"
    return NeighborReport(
        address=text(link.neighbor.address),
        interface=link.neighbor.interface,
        state=state if link.usable else "unresponsive",
        last_heard=round(now - link.heard, 3),
        rtt_ms=None if link.round_trip is None else round(link.round_trip * 1000, 1),
        loss_in=round(link.quality.loss_in, 2),
        loss_out=round(link.quality.loss_out, 2) if link.confirmed > NEVER else None,
        cost=node.link_cost(link.neighbor) / HOP,
        routes=routes,
        problem=reasons.problem(node, link),
    )


def _route(node: Node, destination: Destination, now: float) -> RouteReport:
    route, next_hop = destination.route, destination.next_hop
    state = "active" if now - destination.last_carried < node.parameters.active_time else "idle"
    return RouteReport(
        destination=text(destination.address),
        state=state if route else "searching",
        next_hop=text(next_hop.address) if next_hop else None,
        interface=next_hop.interface if next_hop else None,
        distance=route.distance / HOP if route else None,
        sequence=route.round.sequence if route else None,
        enclave=_zone(node, destination, now),
        offers=reasons.offers(node, destination),
    )


def _group(node: Node, address: Address, now: float) -> GroupReport:
    group = node.destinations.get(address) or Destination(address, is_group=True, stream=0)
    route = group.route
    return GroupReport(
        group=text(address),
        member=address in node.groups,
        source=now - group.last_sent < node.parameters.active_time,
        relay=bool(group.children),
        core=text(route.round.core) if route else None,
        next_hop=text(group.next_hop.address) if group.next_hop else None,
        distance=route.distance / HOP if route else None,
        children=[text(child.address) for child in sorted(group.children)],
        enclave=_zone(node, group, now),
    )


def _zone(node: Node, destination: Destination, now: float) -> str:
    return {0: "inside", 1: "fringe"}.get(enclave.remoteness(node, destination, now), "outside")
