"""LPBR's state as the operator sees it."""

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.lpbr.node import Node, Sending
from primed.protocol.report import GroupReport, NeighborReport, RouteReport

COUNTERS = (
    "discoveries",
    "requests_sent",
    "calls_sent",
    "predictions",
    "predictions_failed",
    "predicted_paths",
    "probes_sent",
    "links_lost",
    "packets_arrived",
    "hops_travelled",
)


def neighbors(node: Node, now: float) -> list[NeighborReport]:
    first_hops = [hop for flow in node.sending.values() for hop in _first_hops(flow)]
    return [
        NeighborReport(
            address=text(address),
            interface=link.neighbor.interface,
            state="unresponsive"
            if link.one_way
            else ("confirmed" if now - link.confirmed < node.parameters.period else "heard"),
            last_heard=round(now - link.heard, 3),
            rtt_ms=None,
            loss_in=None,
            loss_out=None,
            cost=1.0,
            routes=first_hops.count(address),
            problem="we hear it, and it does not answer us" if link.one_way else None,
        )
        for address, link in sorted(node.links.items())
        if link.neighbor
    ]


def routes(node: Node, now: float) -> list[RouteReport]:
    return [_route(node, f, now) for a, f in sorted(node.sending.items()) if not is_group(a)]


def groups(node: Node) -> list[GroupReport]:
    return [
        GroupReport(
            text(group),
            member=group in node.joined,
            source=(flow := node.sending.get(group)) is not None,
            relay=False,  # a relay keeps nothing, and so does not know
            core=None,
            next_hop=None,
            distance=None,
            children=list(map(text, _first_hops(flow))) if flow else [],
            enclave="inside",
        )
        for group in sorted(node.joined | set(filter(is_group, node.sending)))
    ]


def _route(node: Node, flow: Sending, now: float) -> RouteReport:
    next_hop = next(iter(_first_hops(flow)), None)
    link = node.links.get(next_hop) if next_hop else None
    state = "active" if now - flow.last_sent < 2 * node.parameters.period else "idle"
    return RouteReport(
        destination=text(flow.destination),
        state=state if next_hop else "searching",
        next_hop=text(next_hop) if next_hop else None,
        interface=link.neighbor.interface if link and link.neighbor else None,
        distance=float(len(flow.tree)) if next_hop else None,
        sequence=None,
        enclave="inside",
        offers=[],
    )


def _first_hops(flow: Sending) -> list[Address]:
    return [address for depth, address in flow.tree if depth == 1]
