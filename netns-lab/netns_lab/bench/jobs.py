"""Running the jobs of a row."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from netns_lab import runs
from netns_lab.analysis.results import Results
from netns_lab.bench import speed
from netns_lab.engines import routing
from netns_lab.engines.options import Options
from netns_lab.scenario.plan import Plan, Run, Step

FIXED_ROUTES = "fixed-routes"  # a peer for a line of nodes


class Job(NamedTuple):
    plan: Plan
    protocol: str
    engine: str


def run_all(jobs: Sequence[Job]) -> Iterator[Results]:
    """Runs in virtual time use all the cores, and those in real time go one by one."""
    if any(job.engine == "netns" for job in jobs):
        yield from map(_run, jobs)
        return
    pool = ProcessPoolExecutor(len(os.sched_getaffinity(0)))
    try:
        yield from pool.map(_run, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: Job) -> Results:
    plan, protocol = job.plan, job.protocol
    if protocol == FIXED_ROUTES:
        count = len(plan.nodes)
        routes: list[tuple[float, Step]] = [
            (0, Run(node, ("sh", "-ec", speed.static_routes(count, node)))) for node in range(count)
        ]
        plan, protocol = replace(plan, steps=[*routes, *plan.steps]), "none"
    return runs.run(plan, routing.choose(protocol, {}), job.engine, Options(), None)
