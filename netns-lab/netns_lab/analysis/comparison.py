"""Several protocols on the same seeds, with the uncertainty of each figure."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, TypeAlias

import scipy

from netns_lab.analysis.metrics import OF_RUNS, Metric
from netns_lab.analysis.results import FORMAT, Results

CONFIDENCE = 0.95

Comparison: TypeAlias = dict[str, Any]


def compare(runs: Sequence[Results]) -> Comparison:
    protocols = {
        name: {
            metric.key: estimate([metric.of(run) for run in runs if run["protocol"] == name])
            for metric in OF_RUNS
        }
        for name in dict.fromkeys(run["protocol"] for run in runs)
    }
    return {
        "format": FORMAT,
        **{key: runs[0][key] for key in ("scenario", "engine", "duration", "nodes")},
        "seeds": list(dict.fromkeys(run["seed"] for run in runs)),
        "protocols": protocols,
        "warnings": [
            f"{run['protocol']}, seed {run['seed']}: {warning}"
            for run in runs
            for warning in run["warnings"]
        ],
        "runs": list(runs),
    }


def estimate(samples: Sequence[float | None]) -> dict[str, Any]:
    """The mean, and half the width of its confidence interval by Student's t."""
    values = [value for value in samples if value is not None]
    count, margin = len(values), None
    if count > 1:
        quantile = float(scipy.special.stdtrit(count - 1, (1 + CONFIDENCE) / 2))
        margin = quantile * statistics.stdev(values) / math.sqrt(count)
    return {"mean": statistics.fmean(values) if values else None, "ci95": margin, "runs": count}


def measured(comparison: Comparison) -> list[Metric]:
    """The metrics that the scenario has traffic or a radio for, and that the comparison has."""
    figures = comparison["protocols"].values()
    idle = [
        kind
        for kind in ("unicast", "multicast")
        if all(figure[f"{kind}.delivery"]["mean"] is None for figure in figures)
    ]
    if not any(run.get("radio") for run in comparison["runs"]):
        idle.append("airtime")
    present = (metric for metric in OF_RUNS if all(metric.key in figure for figure in figures))
    return [metric for metric in present if not metric.key.startswith(tuple(idle))]


def table(comparison: Comparison) -> list[list[str]]:
    """A row for each metric and a column for each protocol, under a row of headings."""
    protocols = comparison["protocols"]
    return [["", *protocols]] + [
        [
            metric.title,
            *(with_margin(metric, figures[metric.key]) for figures in protocols.values()),
        ]
        for metric in measured(comparison)
    ]


def with_margin(metric: Metric, figure: dict[str, Any]) -> str:
    margin = "" if figure["ci95"] is None else f" ± {metric.show(figure['ci95'])}"
    return metric.show(figure["mean"]) + margin
