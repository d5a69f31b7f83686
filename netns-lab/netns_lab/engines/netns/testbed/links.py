"""Changing links by hand, from a test or from the command line."""

from typing import Any

from netns_lab.engines.netns.testbed.client import Client
from netns_lab.errors import UsageError
from netns_lab.scenario import schema, topology
from netns_lab.scenario.names import Names
from netns_lab.scenario.plan import INTERFACE, Pair, Port, Quality
from netns_lab.scenario.schema import Name
from primed import documents
from primed.documents import DocumentError


class LinkControl:
    def __init__(self, supervisor: Client, nodes: list[str], ports: list[Port]) -> None:
        self.supervisor = supervisor
        self._names = Names(nodes)
        self._ports = {port: number for number, port in enumerate(ports)}

    def cut(self, a: Name, b: Name, *, one_way: bool = False, interface: str = INTERFACE) -> None:
        """Silence a link. Neither end is told."""
        self.supervisor.set_links(dict.fromkeys(self._known(a, b, one_way, interface)))

    def heal(self, a: Name, b: Name, *, one_way: bool = False, interface: str = INTERFACE) -> None:
        """Bring a link back as it was."""
        self.supervisor.set_links(dict(self._known(a, b, one_way, interface)))

    def link(
        self, a: Name, b: Name, *, one_way: bool = False, interface: str = INTERFACE, **quality: Any
    ) -> None:
        """Make a link, or change one: `loss`, `unicast_loss`, `delay_ms` and so on."""
        try:
            impairment = documents.convert(quality, schema.Impairment)
        except DocumentError as error:
            raise UsageError(str(error)) from error
        pairs = self._pairs(a, b, one_way, interface)
        before = self.supervisor.last_qualities(pairs)
        self.supervisor.set_links(
            {pair: topology.impaired(before.get(pair, Quality()), impairment) for pair in pairs}
        )

    def number(self, name: Name) -> int:
        try:
            return self._names.find(name, "")
        except DocumentError as error:
            raise UsageError(str(error).lstrip(": ")) from error

    def _known(self, a: Name, b: Name, one_way: bool, interface: str) -> dict[Pair, Quality]:
        if known := self.supervisor.last_qualities(self._pairs(a, b, one_way, interface)):
            return known
        raise UsageError(f"there is no link between {a} and {b}")

    def _pairs(self, a: Name, b: Name, one_way: bool, interface: str) -> list[Pair]:
        pair = self._port(a, interface), self._port(b, interface)
        if pair[0] == pair[1]:
            raise UsageError(f"both ends are node {a}")
        return [pair] if one_way else [pair, (pair[1], pair[0])]

    def _port(self, name: Name, interface: str) -> int:
        if (number := self._ports.get(Port(self.number(name), interface))) is None:
            raise UsageError(f"{name} has no interface {interface!r}")
        return number
