"""Runs one job in its own process, so that a crash or a leak cannot harm the other jobs."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import msgspec

from netns_lab import runs
from netns_lab.engines import routing
from netns_lab.engines.catalog import check_engine
from netns_lab.engines.options import Options
from netns_lab.errors import LabError
from netns_lab.scenario import schema
from netns_lab.scenario.build import build
from netns_lab.sweep import code
from netns_lab.sweep.grid import Job
from primed.documents import DocumentError

_running: set[subprocess.Popen[bytes]] = set()


def execute(job: bytes) -> dict[str, Any]:
    """Return `results` and their `code`, or else an `error`. A cluster's workers call this too."""
    command, made_by = [sys.executable, "-Pm", __spec__.name], code.digest()
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        ) as process,
    ):
        assert process.stdin
        assert process.stdout
        _running.add(process)
        try:
            os.write(process.stdin.fileno(), job + b"\n")
            output = process.stdout.read()
        except BrokenPipeError:
            output = b""
        finally:
            _running.discard(process)
        if (status := process.wait()) == 0:
            return {"results": json.loads(output), "code": made_by}
        errors.seek(0)
        last = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    return {"error": f"it was ended by signal {-status}" if status < 0 else last}


def stop_all() -> None:
    for process in list(_running):
        process.kill()


def _main() -> None:
    job = msgspec.json.decode(sys.stdin.buffer.readline(), type=Job)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(job.scenario.topology, schema.Imported):
            job.scenario.topology.path = "topology"
            Path(folder, "topology").write_text(job.topology_file or "", encoding="utf-8")
        plan = build(job.name, job.scenario, Path(folder))
    chosen, options = routing.choose(job.protocol, plan.parameters), Options(warmup=job.warmup)
    check_engine(job.engine, plan, chosen, options)
    json.dump(runs.run(plan, chosen, job.engine, options, None), sys.stdout)


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    try:
        _main()
    except (LabError, DocumentError, OSError) as error:
        sys.exit(str(error))
