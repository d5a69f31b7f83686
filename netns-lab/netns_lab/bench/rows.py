"""The rows that are scenarios: what runs beside what, and the figures that matter in each."""

import json
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from netns_lab.analysis.results import Results
from netns_lab.scenario import formats
from netns_lab.scenario.formats.contents import Graph
from netns_lab.scenario.load import load
from netns_lab.scenario.plan import Plan
from netns_lab.scenario.reachability import best_delivery

Measure: TypeAlias = Callable[[Results, Plan], float | None]


class Figure(NamedTuple):
    title: str
    form: str
    measure: Measure
    of_groups: bool = False  # a multicast figure, skipped for daemons without multicast


@dataclass(frozen=True)
class Row:
    name: str
    scenario: str
    peers: Sequence[str]
    figures: Sequence[Figure]
    assignments: Sequence[str] = ()
    uses_seed: bool = True  # False if the seed changes nothing, and one run will do

    def plan(self, seed: int) -> Plan:
        return load(self.scenario, seed=seed, assignments=self.assignments)


def key(kind: str, name: str) -> Measure:
    return lambda results, _: results[kind][name]


def _over_path_share(kind: str) -> Measure:
    return lambda results, _: results[kind]["delivery"] / (results[kind]["path_share"] or 1)


def _outage(flow: int) -> Measure:
    return lambda results, _: results["flows"][flow]["longest_outage"]


def _of_best(results: Results, plan: Plan) -> float:
    best = (best_delivery(plan.links, flow.source, int(flow.destination)) for flow in plan.flows)
    return float(results["unicast"]["delivery"] / statistics.fmean(best))


CONTROL = Figure("control B/s per node", "{:,.0f}", key("control", "bytes_per_node_second"))
SENDERS = Figure("nodes that signal", "{:.0f}", key("control", "senders"))
UNICAST = Figure("unicast delivery", "{:.3f}", key("unicast", "delivery"))
MULTICAST = Figure("multicast delivery", "{:.3f}", key("multicast", "delivery"), True)
COPIES = Figure(
    "transmissions per packet", "{:.1f}", key("multicast", "transmissions_per_packet"), True
)

ROWS = [
    Row("idle", "idle", ["babeld"], [CONTROL], uses_seed=False),
    Row("local", "local", ["babeld", "prime-2011"], [CONTROL, SENDERS], uses_seed=False),
    Row(
        "repair",
        "repair",
        ["babeld", "babeld-h1", "prime-2011"],
        [Figure(f"outage, ring of {n}", "{:.2f} s", _outage(i)) for i, n in enumerate((6, 7, 9))],
    ),
    Row(
        "mobile",
        "mobile",
        ["babeld", "babeld-h1", "flood", "prime-2011"],
        [
            Figure("unicast over path share", "{:.3f}", _over_path_share("unicast")),
            Figure("multicast over path share", "{:.3f}", _over_path_share("multicast"), True),
            Figure("multicast duplicates", "{:.0f}", key("multicast", "duplicates"), True),
            COPIES,
            CONTROL,
        ],
    ),
    Row("lossy", "lossy", ["flood", "prime-2011"], [MULTICAST, COPIES]),
    Row("group", "group", ["flood", "prime-2011"], [MULTICAST, COPIES]),
]

# The lab runs no peer with gateways or LANs, and the ablation leaves these rows out.
PREFIX_ROWS = [
    Row(
        "gateway",
        "gateway",
        [],
        [
            Figure("first packet", "{:.0f} ms", key("unicast", "first_packet_ms")),
            Figure("outage when it dies", "{:.2f} s", _outage(0)),
            CONTROL,
        ],
    ),
    Row(
        "lan",
        "lan",
        [],
        [
            Figure("outage to the phone", "{:.2f} s", _outage(0)),
            Figure("outage from it", "{:.2f} s", _outage(1)),
            MULTICAST,
            Figure("duplicates", "{:.0f}", key("multicast", "duplicates")),
        ],
    ),
]

# Only the ablation uses this row. It shows the features that help only short flows.
SPARSE = Row(
    "sparse",
    "sparse",
    [],
    [Figure("answer's delay", "{:.0f} ms", lambda r, _: r["flows"][1]["first_packet_ms"]), CONTROL],
)


def community(path: Path) -> Row:
    """A real network's largest island, of Wi-Fi links alone if its file tells them apart."""
    assignments = [f"topology.path={json.dumps(str(path), ensure_ascii=False)}"]
    load("community", assignments=assignments)  # for its errors
    text = formats.text_of(path)
    contents = (reader := formats.reader_for(text)) and reader(text)
    if isinstance(contents, Graph) and any(edge.kind == "wifi" for edge in contents.edges):
        assignments.append("topology.link_type=wifi")
    figures = [UNICAST, Figure("of the best possible", "{:.3f}", _of_best), CONTROL]
    name = f"community {path.name.partition('.')[0]}"
    return Row(name, "community", ["babeld", "flood", "prime-2011"], figures, assignments)
