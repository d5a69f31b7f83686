"""A scenario's families, its interfaces, and the hosts on its LANs and outside."""

import re
from ipaddress import IPv4Network, IPv6Network

from netns_lab.scenario import schema
from netns_lab.scenario.names import Names, check_version
from netns_lab.scenario.plan import INTERFACE, MESHES, Pair, Port, Segment
from primed import documents
from primed.daemon import prefixes
from primed.documents import DocumentError
from primed.protocol.addresses import Prefix

OUTSIDE = "outside"
_OUTSIDE_PREFIXES = (IPv4Network("198.51.100.0/24"), IPv6Network("2001:db8::/64"))
_HOST_INTERFACE, _UPLINK = "eth0", "wan0"
_MAX_INTERFACES = 8  # of one node, in the mesh


class Interfaces:
    def __init__(self, scenario: schema.Scenario, nodes: list[str]) -> None:
        self.versions = prefixes.versions(documents.listed(scenario.families))
        self.nodes = Names(nodes)
        self.hosts = [str(name) for lan in scenario.lan for name in lan.clients]
        self.hosts += [OUTSIDE] if scenario.outside else []
        self.all_nodes = Names([*nodes, *self.hosts])
        seen = set(nodes)
        for name in self.hosts:
            if name in seen:
                raise DocumentError(f"lan: two nodes or hosts have the name {name!r}")
            seen.add(name)
        self.ports = [Port(node, INTERFACE) for node in range(len(nodes))]
        self.ports += [Port(len(nodes) + host, _HOST_INTERFACE) for host in range(len(self.hosts))]
        self._numbers = {port: number for number, port in enumerate(self.ports)}

        self.segments: list[Segment] = []
        for i, lan in enumerate(scenario.lan):
            self._add_lan(lan, f"lan{i}", f"lan[{i}]")
        if scenario.outside:
            uplinks = self._plug(scenario.outside.gateways, _UPLINK, "outside.gateways")
            ours = tuple(p for p in _OUTSIDE_PREFIXES if p.version in self.versions)
            self._check_free(ours, "outside")
            self.segments.append(Segment(ours, (len(seen) - 1, *uplinks), is_outside=True))

    def port(self, node: int, interface: str, at: str) -> int:
        if (number := self._numbers.get(Port(node, interface))) is None:
            raise DocumentError(
                f"{at}: node {self.nodes.nodes[node]} has no interface {interface!r}"
            )
        return number

    def link(
        self, ends: tuple[schema.Name, schema.Name], interface: str, at: str, *, make: bool = False
    ) -> Pair:
        """The ports of two nodes. With `make`, those that they lack are added."""
        a, b = self.nodes.pair(ends, at)
        if not re.fullmatch(r"(?!lan\d|wan0$|lo$|prime\d)[a-z][a-z0-9_]{0,14}", interface):
            raise DocumentError(
                f"{at}: {interface!r} cannot be an interface of the mesh; try eth0 or wlan1"
            )
        for node in (a, b) if make else ():
            if Port(node, interface) not in self._numbers:
                self._add(Port(node, interface))
                if sum(port.node == node for port in self.ports) > _MAX_INTERFACES:
                    raise DocumentError(f"{at}: a node may have {_MAX_INTERFACES} interfaces")
        return self.port(a, interface, at), self.port(b, interface, at)

    def version(self, family: str | None, at: str) -> int:
        if family is None:
            return self.versions[0]
        (version,) = prefixes.versions([family], f"{at}.family")
        check_version(version, self.versions, f"{at}.family")
        return version

    def check_end(self, node: int, version: int, at: str, *, may_be_outside: bool = False) -> None:
        """Check that a host can be an end of a flow in this address family."""
        for segment in self.segments if node >= len(self.nodes.nodes) else ():
            if node in segment.ports and segment.is_outside and not may_be_outside:
                raise DocumentError(f"{at}: behind the gateways' NAT, {OUTSIDE} only takes unicast")
            if node in segment.ports and not segment.address_of(node, version):
                name = self.all_nodes.nodes[node]
                raise DocumentError(f"{at}: the LAN of {name} has no IPv{version} prefix")

    def _add_lan(self, lan: schema.Lan, interface: str, at: str) -> None:
        found = prefixes.unicast(documents.listed(lan.prefix), f"{at}.prefix")
        ports = self._plug(lan.nodes, interface, f"{at}.nodes")
        ports += [self.all_nodes.find(name, f"{at}.clients") for name in lan.clients]
        if not found or len({prefix.version for prefix in found}) < len(found):
            raise DocumentError(f"{at}.prefix: give one prefix, or one of each family")
        for prefix in found:
            check_version(prefix.version, self.versions, f"{at}.prefix")
            if prefix.prefixlen < 8 or prefix.num_addresses < len(ports) + 2:
                raise DocumentError(f"{at}.prefix: {prefix} cannot be a LAN for {len(ports)}")
        self._check_free(found, f"{at}.prefix")
        self.segments.append(Segment(found, tuple(ports)))

    def _check_free(self, wanted: tuple[Prefix, ...], at: str) -> None:
        for taken in (*MESHES.values(), *(p for s in self.segments for p in s.prefixes)):
            for prefix in wanted:
                if prefix.version == taken.version and prefix.overlaps(taken):
                    raise DocumentError(f"{at}: {prefix} overlaps {taken}, which is in use")

    def _plug(self, names: list[schema.Name], interface: str, at: str) -> list[int]:
        nodes = dict.fromkeys(self.nodes.find(name, at) for name in names)
        return [self._add(Port(node, interface)) for node in nodes]

    def _add(self, port: Port) -> int:
        self._numbers[port] = len(self.ports)
        self.ports.append(port)
        return self._numbers[port]
