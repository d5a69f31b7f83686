"""That the benchmark runs and adds up. Its figures are for docs/performance.md, not for tests."""

import json

import pytest

from netns_lab.bench import ablation, rows
from netns_lab.bench.table import Table
from netns_lab.progress import Progress
from netns_lab.scenario.load import load
from netns_lab.scenario.reachability import best_delivery
from tests.lab.command import lab, run


def test_the_repair_scenario_cuts_the_middle_of_whichever_path_is_in_use():
    results = run("repair", "--engine", "memory", "--duration", 7)
    for flow, event in zip(results["flows"], results["events"], strict=True):
        before = [path["nodes"] for path in flow["paths"] if path["at"] < event["at"] - 0.25][-1]
        assert event["event"] == f"cut {before[1]} {before[2]}"
        assert flow["paths"][-1]["nodes"] != before
        assert 0 < flow["longest_outage"] < 0.5


def test_the_best_possible_delivery_is_the_best_paths():
    links = [{"between": [0, 1], "loss": 0.9}, {"between": [2, 1], "loss": 0.5}]
    plan = load({"topology": {"kind": "ring", "nodes": 3}, "link": links})
    assert best_delivery(plan.links, 0, 1) == pytest.approx(1 - 0.5**4)


def test_a_table_shows_the_mean_and_the_range():
    table = Table()
    for column, value in (("a", 1), ("a", 2), ("a", 6), ("b", 4)):
        table.add("row", "figure", "{:.0f}", column, value)
    assert table.cells() == [["", "a", "b"], ["row: figure", "3 (1 to 6)", "4"]]


@pytest.mark.slow
def test_the_ablation_runs_every_variant():
    lossy = [row for row in rows.ROWS if row.name == "lossy"]
    heading, delivery, _ = ablation.run(lossy, [1], Progress(quiet=True)).cells()
    assert heading[1:] == list(ablation.VARIANTS)
    assert delivery[1] == "1.000"


@pytest.mark.slow
def test_the_command_writes_its_figures(tmp_path):
    printed = json.loads(lab("bench", "frames", "--json", "--out", tmp_path).stdout)
    assert printed == json.loads((tmp_path / "bench.json").read_text())
    assert all(figure["mean"] > 0 for figure in printed["figures"])


def test_the_community_row_asks_for_a_network():
    assert "--network" in lab("bench", "community", status=2).stderr


@pytest.mark.slow
def test_a_radio_row_runs_beside_its_peers():
    argv = ("video", "--radio", "ath9k", "--peers", "odmrp", "--seeds", 1, "--json")
    figures = json.loads(lab("bench", *argv).stdout)["figures"]
    airtime = {f["of"]: f["mean"] for f in figures if f["figure"] == "airtime"}
    assert {figure["row"] for figure in figures} == {"video, ath9k, ns3"}
    assert 0 < airtime["prime"] != airtime["odmrp"] > 0


@pytest.mark.slow
def test_tcp_crosses_three_radio_hops_by_primeds_routes_and_by_fixed_ones():
    argv = ("download", "--radio", "papers", "--peers", "fixed-routes", "--seeds", 1, "--json")
    rates = {f["of"]: f["mean"] for f in json.loads(lab("bench", *argv).stdout)["figures"]}
    assert rates.keys() == {"prime", "fixed-routes"}
    assert all(0 < rate < 2 / 3 for rate in rates.values())


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["--radio", "esp32"], "choose from papers, pi"),
        (["idle", "--radio", "pi"], "are for the radio rows"),
        (["voice", "--engine", "netns"], "none of those rows runs on netns"),
        (["download", "--ablation"], "not with real daemons"),
    ],
)
def test_a_radio_row_that_cannot_run_is_refused(argv, cause):
    assert cause in lab("bench", *argv, status=2).stderr
