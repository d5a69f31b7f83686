"""PRIME's state as the operator sees it."""

from collections import Counter

from primed.protocol.addresses import Address, text
from primed.protocol.common import NEVER
from primed.protocol.prime import paper, reasons
from primed.protocol.prime.link import ChannelLoad, Link, Neighbors
from primed.protocol.prime.messages import HOP
from primed.protocol.prime.paper import enclave
from primed.protocol.prime.parameters import Mechanism
from primed.protocol.report import GroupReport, NeighborReport, Report, RouteReport

_COUNTERS = """
    malformed other_version other_protocol needs_key unknown_messages outside_mesh
    requests_sent requests_delayed requests_refused links_lost breaks_foreseen probes_sent
    radio_evidence packets_resent relays_suppressed relays_helped elections address_conflicts
    duplicates_dropped held_expired held_overflow neighbors_refused destinations_refused
    groups_refused
"""


class Status(Mechanism):
    neighbors: Neighbors
    load: ChannelLoad
    destinations: paper.Destinations
    searches: paper.Searches
    multicast: paper.Multicast

    def describe(self, basics: Report, now: float) -> Report:
        known = [destination for _, destination in sorted(self.destinations.known.items())]
        uses, links = Counter(d.next_hop for d in known), self.neighbors.links
        searching = {d for d in known if self.searches.of(d) and self.searches.is_needed(d)}
        hosts = [d for d in known if not d.is_group and (d.next_hop or d in searching)]
        groups = self.runtime.groups | {d.address for d in known if d.is_group}
        return Report(
            neighbors=[self._neighbor(links[n], uses[n], now) for n in sorted(links)],
            routes=[self._route(host, now) for host in hosts],
            groups=[self._group(address, now) for address in sorted(groups)],
            tables=basics.tables,
            counters=dict.fromkeys(_COUNTERS.split(), 0) | basics.counters,
            context={
                "contention": round(self.load.contention, 3),
                "contention_from": self.load.source,
                "crowded": self.load.is_congested(),
                "mobility": round(self.load.mobility, 3),
                "queue": round(self.load.queue, 1),
            },
        )

    def _neighbor(self, link: Link, routes: int, now: float) -> NeighborReport:
        state = "confirmed" if now - link.confirmed < self.parameters.period else "heard"
        return NeighborReport(
            address=text(link.neighbor.address),
            interface=link.neighbor.interface,
            state=state if link.usable else "unresponsive",
            last_heard=round(now - link.heard, 3),
            rtt_ms=None if link.round_trip is None else round(link.round_trip * 1000, 1),
            loss_in=round(link.quality.loss_in, 2),
            loss_out=round(link.quality.loss_out, 2) if link.confirmed > NEVER else None,
            cost=self.neighbors.cost(link.neighbor) / HOP,
            routes=routes,
            problem=reasons.problem(self.neighbors, link),
        )

    def _route(self, host: paper.Destination, now: float) -> RouteReport:
        route, next_hop = host.route, host.next_hop
        state = "active" if now - host.last_carried < self.parameters.active_time else "idle"
        return RouteReport(
            destination=text(host.address),
            state=state if route else "searching",
            next_hop=text(next_hop.address) if next_hop else None,
            interface=next_hop.interface if next_hop else None,
            distance=route.distance / HOP if route else None,
            sequence=route.round.sequence if route else None,
            enclave=self._zone(host, now),
            offers=reasons.offers(self.neighbors, host),
        )

    def _group(self, address: Address, now: float) -> GroupReport:
        group = self.destinations.known.get(address) or paper.Destination(address, True, stream=0)
        return GroupReport(
            group=text(address),
            member=address in self.runtime.groups,
            source=self.multicast.is_source(group, now),
            relay=bool(group.children),
            core=text(group.route.round.core) if group.route else None,
            next_hop=text(group.next_hop.address) if group.next_hop else None,
            distance=group.route.distance / HOP if group.route else None,
            children=[text(child.address) for child in sorted(group.children)],
            enclave=self._zone(group, now),
        )

    def _zone(self, destination: paper.Destination, now: float) -> str:
        hops = enclave.remoteness(self.runtime, destination, now)
        return {0: "inside", 1: "fringe"}.get(hops, "outside")
