"""Changing links by hand, from a test or from the command line."""

from typing import Any

from netns_lab.errors import UsageError
from netns_lab.netns.client import Client
from netns_lab.plan import Pair, Quality
from netns_lab.scenario import schema, topology
from netns_lab.scenario.names import Names
from primed import documents
from primed.documents import DocumentError


class Switchboard:
    def __init__(self, keeper: Client, nodes: list[str]) -> None:
        self.keeper = keeper
        self._names = Names(nodes)

    def cut(self, a: int | str, b: int | str, *, one_way: bool = False) -> None:
        """Silence a link. Neither end is told."""
        self.keeper.set_links(dict.fromkeys(self._known(a, b, one_way)))

    def heal(self, a: int | str, b: int | str, *, one_way: bool = False) -> None:
        """Bring a link back as it was."""
        self.keeper.set_links(dict(self._known(a, b, one_way)))

    def link(self, a: int | str, b: int | str, *, one_way: bool = False, **quality: Any) -> None:
        """Make a link, or change one: `loss`, `unicast_loss`, `delay_ms` and so on."""
        try:
            impairment = documents.convert(quality, schema.Impairment)
        except DocumentError as error:
            raise UsageError(str(error)) from error
        pairs = self._pairs(a, b, one_way)
        before = self.keeper.last_qualities(pairs)
        self.keeper.set_links(
            {pair: topology.impaired(before.get(pair, Quality()), impairment) for pair in pairs}
        )

    def number(self, name: int | str) -> int:
        try:
            return self._names.find(name, "")
        except DocumentError as error:
            raise UsageError(str(error).lstrip(": ")) from error

    def _known(self, a: int | str, b: int | str, one_way: bool) -> dict[Pair, Quality]:
        if known := self.keeper.last_qualities(self._pairs(a, b, one_way)):
            return known
        raise UsageError(f"there is no link between {a} and {b}")

    def _pairs(self, a: int | str, b: int | str, one_way: bool) -> list[Pair]:
        pair = self.number(a), self.number(b)
        if pair[0] == pair[1]:
            raise UsageError(f"both ends are node {a}")
        return [pair] if one_way else [pair, (pair[1], pair[0])]
