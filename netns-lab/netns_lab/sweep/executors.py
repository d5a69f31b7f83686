"""Running the jobs that have no result in a sweep's folder yet, on local cores or with Dask."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from netns_lab.analysis import files
from netns_lab.analysis.results import FORMAT
from netns_lab.errors import LabError, UsageError
from netns_lab.report.summary import printable
from netns_lab.sweep import code, worker
from netns_lab.sweep.grid import Job

_CONNECTING = 10  # seconds


@contextmanager
def cores(count: int) -> Iterator[Executor]:
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        worker.stop_all()


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise LabError("--dask needs Dask; install primed[cluster]") from error
    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LabError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            print("the cluster has no worker yet; waiting for one", file=sys.stderr)
        yield client.get_executor(pure=False)


def complete(jobs: Sequence[Job], folder: Path, executor: Executor) -> list[dict[str, Any]]:
    """Return each job's outcome. One that failed before is tried again."""
    (runs := folder / files.RUNS).mkdir(parents=True, exist_ok=True)
    ours, saved_keys = code.digest(), {p.name.partition("-")[0] for p in runs.glob("*-*.json")}
    paths = [runs / f"{job.key}-{ours}.json" for job in jobs]
    outcomes = {
        path: saved
        for path, job in zip(paths, jobs, strict=True)
        # Release 39c5908 did not record its code.
        if (saved := _finished(path) or _finished(runs / f"{job.key}.json"))
    }
    missing = {path: job for path, job in zip(paths, jobs, strict=True) if path not in outcomes}
    if stale := sum(job.key in saved_keys and not path.exists() for path, job in missing.items()):
        print(f"the code has changed since {stale} runs were saved", file=sys.stderr)
    print(f"{len(outcomes)} runs are done, and {len(missing)} to go", file=sys.stderr)
    futures = {
        executor.submit(worker.execute, msgspec.json.encode(job)): path
        for path, job in missing.items()
    }
    for count, future in enumerate(as_completed(futures), 1):
        path = futures[future]
        try:
            outcome = future.result()
        except Exception as error:  # a cluster's worker has died, or lacks primed
            outcome = {"error": str(error) or repr(error)}
        outcomes[path] = {"format": FORMAT, "run": missing[path].label, **outcome}
        files.write_json(path, outcomes[path])
        failed = f": failed: {outcome['error']}" if "error" in outcome else ""
        print(
            printable(f"{count} of {len(missing)}: {missing[path].label}{failed}"), file=sys.stderr
        )
    if other := sum("results" in o and o.get("code") != ours for o in outcomes.values()):
        cure = "to make them again, use a new folder, with this code on any cluster"
        print(f"warning: other code than this made {other} of the runs; {cure}", file=sys.stderr)
    return [outcomes[path] for path in paths]


def _finished(path: Path) -> dict[str, Any] | None:
    with suppress(UsageError):  # missing, or damaged
        if "results" in (saved := files.read_json(path)):
            return saved
    return None
