"""What each daemon is told: by `[[node]]`, and by its LANs and uplink."""

from collections import defaultdict
from dataclasses import replace
from ipaddress import ip_address, ip_network

from netns_lab.scenario import schema
from netns_lab.scenario.names import check_version, group_address
from netns_lab.scenario.plan import MESHES, Settings
from netns_lab.scenario.wiring import Wiring
from primed.daemon import prefixes
from primed.documents import DocumentError, listed
from primed.protocol.addresses import Prefix


def of(scenario: schema.Scenario, wiring: Wiring) -> dict[int, Settings]:
    settings: dict[int, Settings] = defaultdict(Settings)
    for segment in wiring.segments:
        offered = (
            tuple(map(_everything, segment.prefixes)) if segment.is_outside else segment.prefixes
        )
        for node in (wiring.ports[port].node for port in segment.ports):
            if node < len(wiring.nodes.nodes):
                settings[node] = replace(settings[node], announce=settings[node].announce + offered)

    for i, entry in enumerate(scenario.node):
        at = f"node[{i}]"
        announce = _prefixes(entry.announce, wiring, f"{at}.announce")
        prefixes.check_outside(announce, MESHES.values(), f"{at}.announce")
        reach = _prefixes(entry.reach, wiring, f"{at}.reach")
        joins = tuple(group_address(g, f"{at}.joins", wiring.versions) for g in listed(entry.joins))
        nodes = _nodes(entry, wiring, f"{at}.name")
        has = {port for port in wiring.ports if port.node in nodes}
        if strays := entry.costs.keys() - {port.name for port in has}:
            raise DocumentError(f"{at}.costs: none of these nodes has an interface {min(strays)!r}")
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


def _nodes(entry: schema.Node, wiring: Wiring, at: str) -> set[int]:
    if entry.name is None:
        return set(range(len(wiring.nodes.nodes)))
    names = entry.name if isinstance(entry.name, list) else [entry.name]
    return {wiring.nodes.find(name, at) for name in names}


def _prefixes(texts: list[str] | str, wiring: Wiring, at: str) -> tuple[Prefix, ...]:
    found = prefixes.unicast(listed(texts), at)
    for prefix in found:
        check_version(prefix.version, wiring.versions, at)
    return found


def _everything(like: Prefix) -> Prefix:
    return ip_network((ip_address(bytes(like.max_prefixlen // 8)), 0))
