"""The topology table of olsrd's plugins jsoninfo and txtinfo.

A row is what the last hop announces: LQ is the share of the destination's packets that it hears,
and NLQ the share of its own that the destination hears.
"""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import msgspec

from netns_lab.scenario.formats import maps
from netns_lab.scenario.formats.contents import Edge, Graph, number
from netns_lab.scenario.schema import Share
from primed import documents
from primed.documents import DocumentError

_BROKEN = 1 << 22  # jsoninfo's cost where txtinfo has INFINITE
_HEAD = 1 << 16

_Row: TypeAlias = tuple[str, str, float, float]  # the last hop, the destination, LQ and NLQ


class _Link(msgspec.Struct):
    lasthopip: str
    destinationip: str
    linkquality: Share
    neighborlinkquality: Share
    tcedgecost: float | str = 0


class _Address(msgspec.Struct):
    ipaddress: str = ""


class _Mid(_Address):
    main: _Address | None = None  # later versions put the address here
    aliases: list[_Address] = []


class _File(msgspec.Struct):
    topology: list[_Link]
    mid: list[_Mid] = []


def recognises_json(data: dict[str, Any]) -> bool:
    return isinstance(data.get("topology"), list)


def read_json(data: dict[str, Any]) -> Graph:
    file = documents.convert(data, _File, lenient=True)
    rows = [
        (link.lasthopip, link.destinationip, link.linkquality, link.neighborlinkquality)
        if _works(link.tcedgecost)
        else (link.lasthopip, link.destinationip, 0, 0)
        for link in file.topology
    ]
    owners = {
        alias.ipaddress: (mid.main or mid).ipaddress for mid in file.mid for alias in mid.aliases
    }
    return _graph(rows, owners)


def recognises_text(text: str) -> bool:
    table = r"^[ \t]*Table:[ \t]*(Links|Neighbors|Topology|HNA|MID|Routes|Interfaces)\s*$"
    return bool(re.search(table, text[:_HEAD], re.I | re.M))


def read_text(text: str) -> Graph:
    rows: list[_Row] = []
    owners: dict[str, str] = {}
    for table, line, words in _lines(text):
        if table == "topology":
            rows.append(_row(words, line))
        elif table == "mid":
            # Aliases are set apart by tabs or semicolons, and may each have ":" and a time.
            aliases = (alias for word in words[1:] for alias in word.split(";"))
            owners |= {re.sub(r":\d+\.\d+$", "", alias): words[0] for alias in aliases}
    if not rows:
        raise DocumentError("olsrd's `Table: Topology` is missing or empty; ask txtinfo for /all")
    return _graph(rows, owners)


def _lines(text: str) -> Iterator[tuple[str, int, list[str]]]:
    """Yield the rows of every table, each with the table's name and its line number."""
    table = ""
    for line, whole in enumerate(text.lower().split("\n"), 1):
        if not (words := whole.split()) or words[0].startswith("#"):
            continue
        if words[0].startswith("table:"):
            table = whole.partition(":")[2].strip()
        elif words[0] not in ("dest.", "ip"):
            yield table, line, words


def _row(words: list[str], line: int) -> _Row:
    if len(words) < 5:
        raise DocumentError(f"line {line}: expected a destination, a last hop, LQ, NLQ and a cost")
    heard, sent = number(words[2], line), number(words[3], line)
    if not (0 <= heard <= 1 and 0 <= sent <= 1):
        raise DocumentError(f"line {line}: LQ and NLQ must be from 0 to 1")
    return (words[1], words[0], heard, sent) if _works(words[4]) else (words[1], words[0], 0, 0)


def _works(cost: float | str) -> bool:
    try:
        return float(cost) < _BROKEN
    except ValueError:
        return str(cost).strip().lower() != "infinite"


def _graph(rows: list[_Row], owners: dict[str, str]) -> Graph:
    owners = {alias.strip().lower(): main.strip().lower() for alias, main in owners.items() if main}
    addresses = {address: address.strip().lower() for row in rows for address in row[:2]}
    nodes = {address: owners.get(plain, plain) for address, plain in addresses.items()}
    edges = [
        Edge(nodes[a], nodes[b], 1 - sent, 1 - heard, None)
        for a, b, heard, sent in rows
        if heard or sent
    ]
    return maps.graph(dict.fromkeys(nodes.values()), edges, {})
