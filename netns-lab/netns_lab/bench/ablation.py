"""What each of `prime`'s parts adds: the scenario rows in virtual time, one change at a time."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from netns_lab.analysis import results
from netns_lab.bench.rows import Row
from netns_lab.bench.table import Table
from netns_lab.engines import routing
from netns_lab.engines.catalog import ENGINES
from netns_lab.engines.options import Options
from netns_lab.progress import Progress
from netns_lab.scenario.plan import Plan

_WEIGHTS = ("contention_weight", "mobility_weight", "queue_weight", "redundancy_weight")
_OURS = (
    "local_repair",
    "reverse_routes",
    "lone_floods",
    "stable_routes",
    "link_cost",
    "reliable_signalling",
    "explore",
    "overhearing",
    "pruned_relays",
    "shared_branches",
    "yielding",
    "spare_relays",
)

VARIANTS: dict[str, dict[str, Any]] = {
    "prime": {},
    **{f"no {name}": {name: False} for name in _OURS},
    "no unicast_copies": {"unicast_copies": 0},
    "no recovery": {"recovery_time": 0},
    "no adaptive_timers": {"adaptive_timers": False},
    "with radio_range": {"radio_range": 250},
    "with adaptive_size": {"adaptive_size": True},
    "with adaptive_dynamics": {"adaptive_dynamics": True},
    "with context cost": dict.fromkeys(_WEIGHTS, 0.25),
    "with rvisited": {"rvisited": True},
    # Only broadcasts can be suppressed, so compare these two with "no unicast_copies".
    "with fixed suppression": {"suppression": "fixed", "unicast_copies": 0},
    "with adaptive suppression": {"suppression": "adaptive", "unicast_copies": 0},
}

# On a radio, where each run takes far longer: only the parts that are on.
RADIO_VARIANTS = {
    name: changes
    for name, changes in VARIANTS.items()
    if not name.startswith("with ") and name != "no adaptive_timers"
}


def run(rows: Sequence[Row], seeds: Sequence[int], progress: Progress) -> Table:
    """Run every variant. Results in virtual time do not depend on load, so all cores are used."""
    table = Table()
    plans = [(row, row.plan(seed)) for row in rows for seed in seeds]
    jobs = [(row, plan, name) for row, plan in plans for name in _variants(plan)]
    with (
        ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool,
        progress.stage(f"simulating {len(jobs)} runs", len(jobs)) as reached,
    ):
        done = pool.map(_simulate, [job[1] for job in jobs], [VARIANTS[job[2]] for job in jobs])
        for count, ((row, plan, name), figures) in enumerate(zip(jobs, done, strict=True), 1):
            for title, form, measure, _ in row.figures:
                table.add(row.name, title, form, name, measure(figures, plan))
            reached(count)
    return table


def _variants(plan: Plan) -> dict[str, dict[str, Any]]:
    return RADIO_VARIANTS if plan.radio else VARIANTS


def _simulate(plan: Plan, changes: dict[str, Any]) -> results.Results:
    engine, chosen = "ns3" if plan.radio else "memory", plan.parameters | changes
    recording = ENGINES[engine](plan, routing.choose("prime", chosen), Options())
    return results.summarise(recording, "prime", engine)
