"""A sweep's results (`sweep.json`), as tables."""

from typing import Any, TypeAlias

from netns_lab.analysis.comparison import with_margin
from netns_lab.analysis.metrics import OF_RUNS, Metric

Sweep: TypeAlias = dict[str, Any]

_HEADLINES = (
    "unicast.delivery",
    "unicast.on_time",
    "unicast.delay_ms.p50",
    "multicast.delivery",
    "multicast.on_time",
    "multicast.delay_ms.p50",
    "multicast.transmissions_per_packet",
    "airtime",
    "control.frames",
    "total.frames",
)


def headlines(sweep: Sweep) -> list[Metric]:
    """The main metrics, leaving out those that the scenario has no traffic for."""
    return [
        metric
        for metric in OF_RUNS
        if metric.key in _HEADLINES
        and any(p["figures"].get(metric.key, {}).get("mean") is not None for p in sweep["points"])
    ]


def heading(sweep: Sweep) -> str:
    seeds = ", ".join(map(str, sweep["seeds"]))
    return (
        f"{sweep['scenario']} on {sweep['engine']}: means of seeds {seeds},"
        " with 95% confidence intervals"
    )


def table(sweep: Sweep) -> list[list[str]]:
    metrics = headlines(sweep)
    return [[*sweep["varied"], "protocol", *(metric.title for metric in metrics)]] + [
        [
            *map(str, point["values"].values()),
            point["protocol"],
            *(with_margin(metric, point["figures"][metric.key]) for metric in metrics),
        ]
        for point in sweep["points"]
    ]


def warnings(sweep: Sweep) -> list[str]:
    return [f"{f['run']} failed: {f['error']}" for f in sweep["failures"]] + list(sweep["warnings"])
