"""A sweep's outcome: each figure's mean and confidence interval, at each point."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

from netns_lab.analysis.comparison import estimate, with_margin
from netns_lab.analysis.metrics import OF_RUNS, Metric
from netns_lab.analysis.results import FORMAT, Results
from netns_lab.sweep.grid import Axes, Job

Sweep: TypeAlias = dict[str, Any]

_HEADLINES = (
    "unicast.delivery",
    "unicast.delay_ms.p50",
    "multicast.delivery",
    "multicast.delay_ms.p50",
    "multicast.transmissions_per_packet",
    "control.frames",
    "total.frames",
)


def summarise(jobs: Sequence[Job], outcomes: Sequence[dict[str, Any]], axes: Axes) -> Sweep:
    points: dict[str, tuple[Job, list[Results]]] = {}
    troubles: dict[str, list[Any]] = defaultdict(list)
    for job, outcome in zip(jobs, outcomes, strict=True):
        _, runs = points.setdefault(repr((job.values, job.protocol)), (job, []))
        if "error" in outcome:
            troubles["failures"].append({"run": job.label, "error": outcome["error"]})
        else:
            runs.append(outcome["results"])
            troubles["warnings"] += [f"{job.label}: {warning}" for warning in runs[-1]["warnings"]]
    return {
        "format": FORMAT,
        "scenario": jobs[0].name,
        "engine": jobs[0].engine,
        "seeds": list(dict.fromkeys(job.scenario.seed for job in jobs)),
        "varied": list(axes),
        "points": [
            {
                "values": job.values,
                "protocol": job.protocol,
                "figures": {m.key: estimate([m.of(run) for run in runs]) for m in OF_RUNS},
            }
            for job, runs in points.values()
        ],
        "failures": troubles["failures"],
        "warnings": troubles["warnings"],
    }


def headlines(sweep: Sweep) -> list[Metric]:
    """Those that the scenario has traffic for."""
    return [
        metric
        for metric in OF_RUNS
        if metric.key in _HEADLINES
        and any(point["figures"][metric.key]["mean"] is not None for point in sweep["points"])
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


def complaints(sweep: Sweep) -> list[str]:
    return [f"{f['run']} failed: {f['error']}" for f in sweep["failures"]] + list(sweep["warnings"])
