"""The host's own routes, rules and programs, where they take traffic that was meant for the mesh.

We never override them, so the user has to be told. The kernel is asked where packets would go.
"""

from collections.abc import Iterable, Iterator, Sequence
from ipaddress import ip_address, ip_network
from itertools import islice, product
from typing import NamedTuple

from primed.linux import groups, interfaces, policy, routes
from primed.linux.attachment import Attachment
from primed.linux.families import IPV4, IPV6, Family, IPAddress, Prefix, is_within
from primed.linux.netlink import Netlink
from primed.linux.plan import Plan
from primed.linux.policy import PolicyRule
from primed.linux.routes import LOCAL_TABLE, MAIN_TABLE, ForeignRoute

_MAX_SAMPLES = 32  # addresses of each prefix
_MAX_GROUPS = 8
_WIDE = 4  # a route of this length or less stands in for a default route
_HALVES = {IPV4: "0.0.0.0/1 and 128.0.0.0/1", IPV6: "::/1 and 8000::/1"}


class Conflict(NamedTuple):
    check: str
    message: str
    cure: str
    breaks_routing: bool = False


def find(netlink: Netlink, plan: Plan, reach: Sequence[Prefix]) -> list[Conflict]:
    """`reach` is as the user gave it."""
    lookups, family = _Lookups(netlink, plan.attachment), plan.attachment.family
    found = [c for mesh in plan.attachment.prefixes for c in lookups.of_mesh(mesh)]
    found += [c for prefix in reach if prefix.prefixlen for c in lookups.of_reach(prefix)]
    if any(not prefix.prefixlen for prefix in reach):
        found += lookups.of_default(default_tunnel(netlink, lookups.routes))
    found += lookups.of_broadcasts() if plan.broadcast_ports else ()
    found += _group_routes(plan)
    found += islice(_joins_elsewhere(plan, family), _MAX_GROUPS)
    return list(dict.fromkeys(found))


def default_route(foreign: Iterable[ForeignRoute]) -> ForeignRoute | None:
    defaults = [r for r in foreign if r.table == MAIN_TABLE and not r.prefix.prefixlen]
    return min(defaults, key=lambda route: route.metric, default=None)


def default_tunnel(netlink: Netlink, foreign: Iterable[ForeignRoute]) -> str | None:
    """Name the VPN or other tunnel that the main table's default route leads into, if any."""
    best = default_route(foreign)
    device = interfaces.find(netlink, best.interface) if best and best.interface else None
    return device.name if device and device.is_tunnel else None


def group_routes(foreign: Iterable[ForeignRoute], mesh: Attachment) -> tuple[ForeignRoute, ...]:
    """Return the host's routes that send multicast elsewhere than to the mesh."""
    return tuple(
        route
        for route in foreign
        if route.prefix.is_multicast and route.table in (MAIN_TABLE, LOCAL_TABLE)
        if route.interface and route.interface not in mesh.indexes
    )


class _Lookups:
    def __init__(self, netlink: Netlink, attachment: Attachment) -> None:
        self._netlink, self._attachment, self._family = netlink, attachment, attachment.family
        self.routes = list(routes.foreign(netlink, self._family))
        self._refusing = list(routes.foreign(netlink, self._family, refusing=True))
        self._rules = [r for r in policy.foreign(netlink, self._family) if r.table != LOCAL_TABLE]
        self._ip = _ip_command(self._family)

    def of_mesh(self, mesh: Prefix) -> Iterator[Conflict]:
        """Ask about our own packets, with and without a source, and about those that we relay."""
        samples, radios = self._samples(mesh), self._attachment.radios
        packets: list[tuple[IPAddress | None, int | None]] = [(None, None)]
        packets.append((self._attachment.source_for(mesh[0]), None))
        packets += [(source, r.index) for source in samples[:2] for r in radios if r.carrier]
        for destination, (source, arrived_on) in product(samples, packets):
            if destination != source and (taker := self._taker(destination, source, arrived_on)):
                yield self._conflict(*taker, mesh)._replace(breaks_routing=True)

    def of_reach(self, prefix: Prefix) -> Iterator[Conflict]:
        """The main table's longer routes are to the host's own networks, and are meant to win."""
        for destination in self._samples(prefix):
            route, rule = self._taker(destination, None, None) or (None, None)
            if rule or (route and route.prefix == prefix):
                yield self._conflict(route, rule, prefix)

    def of_default(self, tunnel: str | None) -> Iterator[Conflict]:
        everything = self._family.everything
        route, rule = self._taker(self._family.outside, None, None) or (None, None)
        if route and not (rule or route.prefix.prefixlen):
            earlier = (r for r in self._rules if r.priority < policy.BEFORE_MAIN)
            rule = next((r for r in earlier if r.table == MAIN_TABLE and not r.skips_default), None)
        if tunnel:
            message = (
                f"the default route leads into the tunnel {tunnel}, so {everything} stays there"
            )
            cure = f"put its server in `reach`, or to bypass it, {_HALVES[self._family]}"
            yield Conflict("routes", message, cure)
        elif rule:
            message = f"{self._describe(rule)} comes before `reach` for {everything}"
            yield Conflict("routes", message, "if that is not a VPN of yours, delete the rule")
        elif route and 0 < route.prefix.prefixlen <= _WIDE:
            name = interfaces.names().get(route.interface or 0)
            message = f"the route {route.prefix} to {name} comes before `reach` for {everything}"
            yield Conflict("routes", message, "if that is a VPN, put its server in `reach`")

    def of_broadcasts(self) -> Iterator[Conflict]:
        everyone = ip_address(IPV4.all_nodes)
        _, rule = self._taker(everyone, None, None) or (None, None)
        if rule:
            cure = f"ip rule add to {everyone} lookup {routes.BROADCAST_TABLE} {_before(rule)}"
            message = f"{self._describe(rule)} takes broadcasts to {everyone} from the mesh"
            yield Conflict("multicast", message, cure)

    def _samples(self, prefix: Prefix) -> list[IPAddress]:
        """Take addresses from both ends of the prefix, and from each part that others route."""
        named = [r.prefix for r in (*self.routes, *self._refusing)]
        named += [rule.destination for rule in self._rules if rule.destination]
        parts = [prefix, *(part for part in named if is_within(part, [prefix]))]
        ends = (p[at if p.num_addresses > 2 else 0] for p in parts for at in (1, -2, 2))
        edges = (prefix[0], prefix[-1]) if prefix.num_addresses > 2 else ()
        own = {r.prefix[0] for r in self.routes if r.table == LOCAL_TABLE}.union(edges)
        return list(islice(dict.fromkeys(a for a in ends if a not in own), _MAX_SAMPLES))

    def _taker(
        self, destination: IPAddress, source: IPAddress | None, arrived_on: int | None
    ) -> tuple[ForeignRoute | None, PolicyRule | None] | None:
        """Return the route and the rule that would take the packet from us, if either would."""
        rules = [r for r in self._rules if not r.destination or destination in r.destination]
        try:
            route = routes.overriding(self._netlink, destination, source, arrived_on)
        except OSError:  # the kernel does not say what refused it
            refusing = {r.table: r for r in self._refusing if destination in r.prefix}
            rule = next((r for r in rules if r.table is None or r.table in refusing), None)
            if rule and rule.table == MAIN_TABLE:
                return refusing[MAIN_TABLE], None
            return (None, rule) if rule else None
        if route is None or route.table == LOCAL_TABLE:
            return None
        if route.table != MAIN_TABLE:
            return route, next((rule for rule in rules if rule.table == route.table), None)
        static = route.has_gateway and route.interface in self._attachment.indexes
        return None if static else (route, None)

    def _conflict(
        self, route: ForeignRoute | None, rule: PolicyRule | None, prefix: Prefix
    ) -> Conflict:
        name = interfaces.names().get(route.interface or 0) if route else None
        fate = f"sends packets for {prefix} to {name}" if name else f"refuses packets for {prefix}"
        if rule:
            cure = f"{self._ip} rule add to {prefix} lookup main {_before(rule)}"
            return Conflict("routes", f"{self._describe(rule)} {fate}", cure)
        assert route
        cure = f"{self._ip} route del {route.prefix} metric {route.metric}"
        return Conflict("routes", f"the route {route.prefix} {fate}", cure)

    def _describe(self, rule: PolicyRule) -> str:
        table = f", which looks up table {rule.table}," if rule.table else ""
        return f"the policy rule {rule.priority}{table}"


def _group_routes(plan: Plan) -> Iterator[Conflict]:
    names, radio = interfaces.names(), plan.attachment.radios[0].name
    for route in plan.group_routes:
        if any(is_within(g, [route.prefix]) or is_within(route.prefix, [g]) for g in plan.groups):
            name, table = (
                names.get(route.interface or 0),
                " table local" * (route.table != MAIN_TABLE),
            )
            message = (
                f"the route {route.prefix} gives multicast to {name}, so programs that use those"
                f" groups cross the mesh only if they name {radio}"
            )
            ip = _ip_command(plan.attachment.family)
            yield Conflict("multicast", message, f"{ip} route del {route.prefix} dev {name}{table}")


def _joins_elsewhere(plan: Plan, family: Family) -> Iterator[Conflict]:
    """A program that joined before our routes were there got the default route's interface."""
    names, mesh, radio = interfaces.names(), plan.attachment.indexes, plan.attachment.radios[0].name
    joined = [(i, g) for i, g in groups.joined(family) if is_within(ip_network(g), plan.groups)]
    heard = {group for index, group in joined if index in mesh}
    for index, group in joined:
        if group not in heard and not _is_all_routers(group):
            message = (
                f"a program has joined {family.text(group)} on {names.get(index)}, where it hears"
                " nothing from the mesh"
            )
            yield Conflict("multicast", message, f"restart the program, or have it use {radio}")


def _is_all_routers(group: bytes) -> bool:
    """The kernel itself joins this group wherever it forwards IPv6."""
    return group == ip_address("ff05::2").packed


def _before(rule: PolicyRule) -> str:
    return f"priority {max(rule.priority - 1, 1)}"


def _ip_command(family: Family) -> str:
    return "ip" if family is IPV4 else "ip -6"
