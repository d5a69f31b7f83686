"""Combining a sweep's runs into each figure's mean and confidence interval at each point."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from netns_lab.analysis.comparison import estimate
from netns_lab.analysis.metrics import OF_RUNS
from netns_lab.analysis.results import FORMAT, Results
from netns_lab.analysis.sweeps import Sweep
from netns_lab.sweep.grid import Axes, Job


def summarise(jobs: Sequence[Job], outcomes: Sequence[dict[str, Any]], axes: Axes) -> Sweep:
    points: dict[str, tuple[Job, list[Results]]] = {}
    problems: dict[str, list[Any]] = defaultdict(list)
    for job, outcome in zip(jobs, outcomes, strict=True):
        _, runs = points.setdefault(repr((job.values, job.protocol)), (job, []))
        if "error" in outcome:
            problems["failures"].append({"run": job.label, "error": outcome["error"]})
        else:
            runs.append(outcome["results"])
            problems["warnings"] += [f"{job.label}: {warning}" for warning in runs[-1]["warnings"]]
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
        "failures": problems["failures"],
        "warnings": problems["warnings"],
    }
