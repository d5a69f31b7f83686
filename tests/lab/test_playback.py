"""A test's own programs, while the lab plays a scenario."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from netns_lab import LabError

EXAMPLES = Path(__file__).parents[2] / "netns-lab/examples"
CUT = {
    "topology": {"kind": "line", "nodes": 2},
    "duration": 60,
    "event": [{"at": 0.5, "cut": [0, 1]}],
}


def pytest_on(path, folder):
    argv = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--basetemp", folder, path]
    return subprocess.run(argv, capture_output=True, text=True, timeout=300)


def test_events_happen_only_once_it_is_played_and_a_wait_has_a_deadline(netns_mesh):
    mesh = netns_mesh(CUT, protocol="none")

    def linked():
        return not mesh[0].run("ping", "-c1", "-W0.3", mesh[1].address, check=False).returncode

    assert mesh.wait_for(linked) is True
    with pytest.raises(TimeoutError, match=r"still \[\] after 0.1 s"):
        mesh.wait_for(list, timeout=0.1)
    playback = mesh.play()
    mesh.wait_for(lambda: not linked())
    assert playback.time > 0
    with pytest.raises(LabError, match="only once"):
        mesh.play()


@pytest.mark.slow
def test_a_mesh_can_be_given_a_radio(netns_mesh):
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 2}, "duration": 2}, radio="pi")
    mesh[0].spawn("ping", "-i0.1", "-w60", mesh[1].address)
    results = mesh.play().wait()
    assert results["radio"] == "pi"
    assert results["airtime"] > 0


@pytest.mark.slow
def test_a_test_that_fails_gets_the_report_with_its_replay(tmp_path):
    (tmp_path / "test_it.py").write_text(
        f"def test_it(netns_mesh):\n    netns_mesh({CUT}).play().until(1)\n    assert False\n"
    )
    done = pytest_on(tmp_path / "test_it.py", tmp_path / "out")
    (page,) = (tmp_path / "out/test_it0").rglob("report.html")
    assert (done.returncode, str(page) in done.stdout) == (1, True)
    assert json.loads(page.with_name("replay.json").read_text())["events"] == [[0.5, "cut 0 1"]]


@pytest.mark.slow
def test_the_worked_example_passes(tmp_path):
    done = pytest_on(EXAMPLES, tmp_path / "out")
    assert done.returncode == 0, done.stdout
