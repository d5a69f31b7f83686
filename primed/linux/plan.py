"""What the kernel is to do in one family, and the routes and rules that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_network

from primed.linux import routes
from primed.linux.attached_networks import AttachedNetworks
from primed.linux.attachment import Attachment
from primed.linux.families import IPV4, IPAddress, Prefix, is_within
from primed.linux.interfaces import Radio
from primed.linux.policy import BEFORE_MAIN, PolicyRule
from primed.linux.routes import ForeignRoute, Route

_EVERYONE = ip_network(IPV4.all_nodes)


@dataclass(frozen=True, slots=True)
class Plan:
    attachment: Attachment
    attached_networks: AttachedNetworks
    groups: tuple[Prefix, ...]  # the multicast groups that we carry
    group_routes: tuple[ForeignRoute, ...]  # the host's own, which ours must not override
    broadcast_ports: tuple[int, ...]
    reach: tuple[Prefix, ...]  # prefixes outside the mesh that are routed to the daemon
    default_reach: tuple[Prefix, ...]  # the same, where the host has only its default route
    has_default_route: bool  # of the host's own, in the main table
    bridges: tuple[str, ...]
    tunnel_overhead: int
    flow_interval: float
    sealed: bool  # there is a key, so what we carry must reach programs only through the daemon

    @property
    def multicast_radios(self) -> list[int]:
        """The radios that multicast can arrive on.

        Programs that name no interface use the first.
        """
        radios = self.attachment.radios
        return [radio.index for radio in radios if radio.carrier] or [radios[0].index]

    @property
    def broadcast_addresses(self) -> list[IPAddress]:
        if self.attachment.family is not IPV4:
            return []
        return [_EVERYONE[0], *(p[-1] for p in self.attachment.prefixes if p.num_addresses > 2)]

    def static_routes(self) -> Iterator[Route]:
        attachment = self.attachment
        # We route the two halves of each prefix. They are more specific than the interface's own
        # route, so they win without our having to remove it.
        for mesh in attachment.prefixes:
            for half in mesh.subnets():
                yield from self._catching(half, attachment.source_for(mesh[0]), routes.MAIN_TABLE)
        source, radio = attachment.default_source, self.multicast_radios[0]
        for prefix in self.reach:
            yield from self._catching(prefix, source, routes.MAIN_TABLE)
        for prefix in self.default_reach:
            yield from self._catching(prefix, source, routes.REACH_TABLE)
        if self.default_reach and not self.has_default_route:
            # A VPN's rule may send its own packets to the main table alone, as Tailscale's does.
            yield from self._catching(attachment.family.everything, source, routes.MAIN_TABLE)
        # These routes serve programs that send to many without naming an interface.
        table = routes.MAIN_TABLE if attachment.family is IPV4 else routes.LOCAL_TABLE
        for prefix in self.groups:  # in IPv6 they have to beat the local table's ff00::/8
            if not is_within(prefix, [route.prefix for route in self.group_routes]):
                yield Route(prefix, radio, source, table=table, metric=routes.STATIC_METRIC)
        if self.broadcast_ports:
            table = routes.BROADCAST_TABLE
            yield Route(_EVERYONE, radio, source, table=table, metric=routes.STATIC_METRIC)

    def policy_rules(self) -> list[PolicyRule]:
        """They come after all of the host's own, so a VPN keeps whatever its rules give it."""
        rules = [PolicyRule(BEFORE_MAIN, routes.BROADCAST_TABLE, p) for p in self.broadcast_ports]
        if self.default_reach:
            rules.append(PolicyRule(BEFORE_MAIN, routes.MAIN_TABLE, skips_default=True))
            rules.append(PolicyRule(BEFORE_MAIN, routes.REACH_TABLE))
        return rules

    def _catching(self, prefix: Prefix, source: IPAddress, table: int) -> Iterator[Route]:
        """Route packets to a next hop that does not exist, whose frames a filter gives to us.

        So a packet that has no route yet leaves by a radio like any other, as far as NAT, the
        firewall and a reverse-path check can tell. Every radio has such a route, for the sockets
        that are bound to it.
        """

        def preference(radio: Radio) -> tuple[bool, bool]:
            return not radio.carrier, radio.identity != source

        next_hop = self.attachment.family.dummy_next_hop
        for rank, radio in enumerate(sorted(self.attachment.radios, key=preference)):
            metric = routes.STATIC_METRIC + rank
            yield Route(prefix, radio.index, source, next_hop, table=table, metric=metric)
