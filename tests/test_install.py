"""Each way of installing gives commands that work away from the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]

pytestmark = pytest.mark.slow


def call(*argv, cwd, status=0):
    done = subprocess.run(argv, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(source, tmp_path):
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    commands = tmp_path / "venv/bin"
    url = "git+" + CHECKOUT.as_uri().replace("://", "://localhost")  # older pips want a host
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, CHECKOUT, cwd=tmp_path)
        url = next(tmp_path.glob("*.whl")).as_uri()

        call(commands / "pip", "install", f"primed @ {url}", cwd=tmp_path)
        call(commands / "primed", "--check", cwd=tmp_path)
        call(commands / "primectl", "--version", cwd=tmp_path)
        assert "primed[lab]" in call(commands / "netns-lab", cwd=tmp_path, status=1).stderr

    call(commands / "pip", "install", f"primed[all] @ {url}", cwd=tmp_path)
    results = json.loads(call(commands / "netns-lab", "run", "demo", "--json", cwd=tmp_path).stdout)
    assert results["unicast"]["delivery"] > 0.8
    assert results["multicast"]["delivery"] > 0.8
