"""Today's commands open each kind of file that the release wrote or shipped."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from tests.release import commands, examples, surface
from tests.release.archive import STORED
from tests.release.surface import limited_to

CONFIGURATIONS = sorted((STORED / "configuration").glob("*.toml"))
SCENARIOS = json.loads((STORED / "scenarios/checked.json").read_text())


def read(path):
    return json.loads(Path(path).read_text())


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory with a copy of the release's results."""
    shutil.copy(STORED / "small.toml", tmp_path)
    for name in examples.LAB:
        shutil.copytree(STORED / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("path", CONFIGURATIONS, ids=lambda path: path.name)
def test_a_configuration_is_valid(path):
    assert "valid" in commands.run("primed", "-c", path, "--check").stdout


def test_every_setting_and_the_key_file_mean_what_they_did():
    then = read(STORED / "configuration/every-key.json")
    now = surface.settings_in(STORED / "configuration/every-key.toml")
    del then["parameters"]  # the file sets none, and defaults may improve

    assert len(then["keys"]) == 1
    assert limited_to(then, now) == then


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_gives_the_same_network_and_traffic(name):
    output = commands.run("netns-lab", "check", STORED / "scenarios" / name, *examples.CHECK)

    assert limited_to(SCENARIOS[name], json.loads(output.stdout)) == SCENARIOS[name]


def test_the_report_of_a_run_shows_its_flows_and_replays_it(folder):
    commands.run("netns-lab", "report", "run")

    page = (folder / "run/report.html").read_text()
    embedded = page.partition('type="application/json">')[2].partition("</script>")[0]
    assert json.loads(embedded) == read("run/replay.json")
    for flow in read("run/results.json")["flows"]:
        assert f"{flow['from']} -&gt; {flow['to']}" in page
        assert f"{flow['first_packet_ms']:.0f} ms" in page


def test_the_report_of_a_comparison_shows_its_figures(folder):
    commands.run("netns-lab", "report", "compare")

    figures = read("compare/comparison.json")["protocols"]["prime"]
    page = (folder / "compare/report.html").read_text()
    assert f"{figures['total.bytes']['mean']:,.0f}" in page


def test_a_sweep_resumes_with_the_runs_that_the_release_made(folder):
    """A saved run is found by a hash of the version and the whole scenario, defaults included."""
    for name in ("sweep.json", "runs.csv"):
        (folder / "sweep" / name).unlink()

    output = commands.run("netns-lab", *examples.LAB["sweep"].split(), "--out", "sweep")

    assert "2 runs are done, and 0 to go" in output.stderr
    assert "other code than this made 2 of the runs" in output.stderr
    for name, reader in (("sweep.json", read), ("runs.csv", rows)):
        then = reader(STORED / "sweep" / name)
        assert limited_to(then, reader(folder / "sweep" / name)) == then


@pytest.mark.parametrize("command", ["run", "compare"])
def test_new_results_have_every_key_and_column_of_the_old(folder, command, monkeypatch):
    for page in ("write_run", "write_comparison"):  # their plots take most of the time
        monkeypatch.setattr(f"netns_lab.report.pages.{page}", lambda _: None)
    commands.run("netns-lab", *examples.LAB[command].split(), "--out", "new")

    for old in (folder / command).iterdir():
        reader = rows if old.suffix == ".csv" else read
        then, now = (surface.json_keys(reader(path)) for path in (old, folder / "new" / old.name))
        assert then
        assert set(then) - set(now) == set(), old.name


def test_a_capture_shows_the_same_messages():
    output = commands.run("primectl", "sniff", "-r", STORED / "capture.pcap", "--json")

    then = list(map(json.loads, (STORED / "capture.jsonl").read_text().splitlines()))
    assert then
    assert limited_to(then, list(map(json.loads, output.stdout.splitlines()))) == then
