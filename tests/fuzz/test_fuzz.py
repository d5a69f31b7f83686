import subprocess
import sys
from pathlib import Path

import pytest

from tests.fuzz.seeds import seeds
from tests.fuzz.targets import TARGETS

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", TARGETS)
def test_each_target_holds_on_its_seeds_and_on_all_that_the_fuzzer_found(name):
    for data in seeds(name) + [path.read_bytes() for path in HERE.glob(f"found/{name}-*")]:
        TARGETS[name](data)


@pytest.mark.slow
def test_the_fuzzer_runs(tmp_path):
    pytest.importorskip("atheris", reason="it has no wheel for this processor or this Python")
    command = [sys.executable, "-m", "tests.fuzz", "files", "-runs=500", "-seed=1"]
    command.append(f"-artifact_prefix={tmp_path}/")
    done = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, errors="replace")
    assert (done.returncode, "Done 500 runs" in done.stderr) == (0, True), done.stderr
