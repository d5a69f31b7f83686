"""Each daemon's configuration, from `[[node]]` and from the node's LANs and uplink."""

from collections import defaultdict
from dataclasses import replace
from ipaddress import ip_address, ip_network

from netns_lab.scenario import schema
from netns_lab.scenario.interfaces import Interfaces
from netns_lab.scenario.names import check_version, group_address
from netns_lab.scenario.plan import MESHES, Settings
from primed.daemon import prefixes
from primed.documents import DocumentError, listed
from primed.protocol.addresses import Prefix


def of(scenario: schema.Scenario, interfaces: Interfaces) -> dict[int, Settings]:
    settings: dict[int, Settings] = defaultdict(Settings)
    for segment in interfaces.segments:
        offered = (
            tuple(map(_everything, segment.prefixes)) if segment.is_outside else segment.prefixes
        )
        for node in (interfaces.ports[port].node for port in segment.ports):
            if node < len(interfaces.nodes.nodes):
                settings[node] = replace(settings[node], announce=settings[node].announce + offered)

    for i, entry in enumerate(scenario.node):
        at = f"node[{i}]"
        announce = _prefixes(entry.announce, interfaces, f"{at}.announce")
        prefixes.check_outside(announce, MESHES.values(), f"{at}.announce")
        reach = _prefixes(entry.reach, interfaces, f"{at}.reach")
        joins = tuple(
            group_address(g, f"{at}.joins", interfaces.versions) for g in listed(entry.joins)
        )
        nodes = _nodes(entry, interfaces, f"{at}.name")
        has = {port for port in interfaces.ports if port.node in nodes}
        if unknown := entry.costs.keys() - {port.name for port in has}:
            raise DocumentError(
                f"{at}.costs: none of these nodes has an interface {min(unknown)!r}"
            )
        for node in nodes:
            before = settings[node]
            costs = {name: cost for name, cost in entry.costs.items() if (node, name) in has}
            settings[node] = Settings(
                before.announce + announce,
                before.reach + reach,
                before.joins + joins,
                before.costs | costs,
            )
    return dict(settings)


def _nodes(entry: schema.Node, interfaces: Interfaces, at: str) -> set[int]:
    if entry.name is None:
        return set(range(len(interfaces.nodes.nodes)))
    names = entry.name if isinstance(entry.name, list) else [entry.name]
    return {interfaces.nodes.find(name, at) for name in names}


def _prefixes(texts: list[str] | str, interfaces: Interfaces, at: str) -> tuple[Prefix, ...]:
    found = prefixes.unicast(listed(texts), at)
    for prefix in found:
        check_version(prefix.version, interfaces.versions, at)
    return found


def _everything(like: Prefix) -> Prefix:
    return ip_network((ip_address(bytes(like.max_prefixlen // 8)), 0))
