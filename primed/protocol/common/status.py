"""Parts of a report that several protocols and layers fill in the same way."""

from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.report import GroupReport, Report


def add_totals(report: Report, tables: Mapping[str, int], counters: Mapping[str, int]) -> Report:
    """Add our table sizes and counters to those of a protocol that runs inside ours."""
    sizes, counts = Counter(report.tables), Counter(report.counters)
    sizes.update(tables)
    counts.update(counters)
    return replace(report, tables=dict(sizes), counters=dict(counts))


def group_report(
    group: Address,
    *,
    member: bool,
    source: bool = False,
    relay: bool = False,
    core: Address | None = None,
    next_hop: Address | None = None,
    distance: float | None = None,
    children: Iterable[Address] = (),
    enclave: str = "inside",
) -> GroupReport:
    toward = text(core) if core else None, text(next_hop) if next_hop else None, distance
    below = list(map(text, children))
    return GroupReport(text(group), member, source, relay, *toward, below, enclave)
