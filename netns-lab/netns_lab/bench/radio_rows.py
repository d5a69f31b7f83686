"""The rows with a radio: what people do with a mesh, on a channel that they share."""

from dataclasses import replace

from netns_lab.analysis.results import Results
from netns_lab.bench.jobs import FIXED_ROUTES
from netns_lab.bench.rows import CONTROL, MULTICAST, UNICAST, Figure, Row, key
from netns_lab.scenario.plan import Plan


def _tcp_rate(results: Results, _: Plan) -> float:
    sink = next(command for command in results["commands"] if "tcp-sink" in command["argv"])
    return float(sink["stdout"] or 0)


_UNICAST = [UNICAST, Figure("unicast on time", "{:.3f}", key("unicast", "on_time"))]
_MULTICAST = [
    MULTICAST,
    Figure("multicast on time", "{:.3f}", key("multicast", "on_time")),
    Figure("multicast p95 delay", "{:,.0f} ms", lambda r, _: r["multicast"]["delay_ms"]["p95"]),
]
_COST = [
    Figure("airtime", "{:.1f} s", lambda results, _: results["airtime"]),
    Figure("signalling's share", "{:.1%}", lambda r, _: r["control"]["airtime"] / r["airtime"]),
    CONTROL,
]
_OUTAGE = [Figure("longest outage", "{:.2f} s", key("unicast", "longest_outage"))]
_COMBINED = ["olsr+odmrp", "aodv+odmrp", "flood"]
_TWENTY = ["topology.nodes=20", "topology.area=[700, 700]"]  # as many as run in real time

ROWS = {
    "ns3": [
        Row("walkers", "walkers", ["olsr", "aodv", "flood"], [*_UNICAST, *_COST]),
        Row("overload", "walkers", ["olsr"], [*_UNICAST, *_COST], ["random_flows.count=30"]),
        Row("voice", "voice", ["odmrp", "flood"], [*_MULTICAST, *_COST]),
        Row("team", "team", _COMBINED, [*_UNICAST, *_MULTICAST, *_COST]),
        Row("video", "video", ["odmrp", "flood"], [*_MULTICAST, *_COST]),
        Row("fleet", "fleet", _COMBINED, [*_UNICAST, *_MULTICAST, *_COST]),
        Row("break", "repair", [], _OUTAGE, ["duration=8"]),
    ],
    # babeld carries no multicast, so these have none.
    "netns": [
        Row("walkers", "walkers", ["babeld"], [*_UNICAST, *_COST], _TWENTY),
        Row("fleet", "fleet", ["babeld"], [*_UNICAST, *_COST], ["group=[]"]),
        Row(
            "download", "download", ["babeld", FIXED_ROUTES], [Figure("Mb/s", "{:.2f}", _tcp_rate)]
        ),
    ],
}
NAMES = list(dict.fromkeys(row.name for rows in ROWS.values() for row in rows))


def on(row: Row, radio: str, engine: str) -> Row:
    name, assignments = f"{row.name}, {radio}, {engine}", [*row.assignments, f"radio={radio}"]
    return replace(row, name=name, assignments=assignments)
