"""Other tools' files, with the quirks that real ones have."""

import gzip
import json
import re
import time

import numpy as np
import pytest

from netns_lab.analysis.results import size_of
from netns_lab.errors import UsageError
from netns_lab.scenario.load import load
from netns_lab.scenario.tracks import positions
from tests.release import commands

MESHNET = {
    "nodes": [{"id": 1, "x": 51.3, "y": 12.3}, {"id": "2"}, {"id": "alone"}],
    "links": [
        {"source": "1", "target": 2, "source_tq": 0.75, "target_tq": 0.5, "type": "wifi"},
        {"source": 2, "target": "c", "type": "WiFi"},
        {"source": "c", "target": "d", "source_tq": 0, "target_tq": 1, "type": "wifi"},
        {"source": "d", "target": "d", "type": "wifi"},
        {"source": 1, "target": "e", "type": "vpn"},
    ],
}

NS2 = """# made by hand
set god_ [God instance]
$ns_ at 20.0 "$node_(7) setdest 0.0 100.0 0.0"
$ns_ at 10.0 "$node_(7) setdest 400.0 0.0 10.0"
$node_(7) set X_ 100.0
$node_(7) set Y_ 0.0
$node_(2) setdest 0.0 50.0 5.0
$node_(2) set X_ 0.0
$node_(2) set Y_ 0.0
$node_(2) set Z_ 0.0
$ns_ at 1.0 "$god_ set-dist 2 7 1"
$ns_ at 25 "$node_(2) set X_ 900"
"""

BONNMOTION = "0 0 0 10 100 0 20 100 0 30 0 0\n0.0 300 0\n"


def losses(plan):
    return {plan.nodes[a] + plan.nodes[b]: quality.loss for (a, b), quality in plan.links.items()}


def places(plan, node, *times):
    return positions(plan.tracks[node], np.array(times))[:, :2].round(3).tolist()


def test_meshnet_lab_json_with_mixed_ids_unlisted_nodes_and_missing_qualities(read):
    plan = read(MESHNET)
    assert plan.nodes == ["1", "2", "alone", "c", "d", "e"]
    assert losses(plan) == {
        "12": 0.25,
        "21": 0.5,
        "2c": 0,
        "c2": 0,
        "cd": 1,
        "dc": 0,
        "1e": 0,
        "e1": 0,
    }
    assert size_of(read({"links": MESHNET["links"]})) == {"nodes": 5, "links": 4}


def test_a_link_type_the_largest_island_and_the_worse_direction_can_be_kept(read):
    plan = read(MESHNET, link_type="wifi", largest_island=True, worse_direction=True)
    assert losses(plan) == {"12": 0.5, "21": 0.5, "2c": 0, "c2": 0}


@pytest.mark.parametrize(("metric", "loss"), [("ETX", 0.5), ("hop", 0)])
def test_netjson_cost_is_loss_only_if_it_is_etx(read, metric, loss):
    links = [{"source": "10.9.9.9", "target": "b", "cost": 4}]
    plan = read({"type": "NetworkGraph", "metric": metric, "nodes": [{"id": "b"}], "links": links})
    assert losses(plan) == {"10.9.9.9b": loss, "b10.9.9.9": loss}


def test_ns2_movement_out_of_order_with_gaps_stops_and_jumps(read):
    plan = read(NS2)
    assert plan.nodes == ["2", "7"]
    assert places(plan, 0, 0, 5, 24, 25) == [[0, 0], [0, 25], [0, 50], [900, 50]]
    assert places(plan, 1, 10, 15, 20, 99) == [[100, 0], [150, 0], [200, 0], [200, 0]]
    assert [time for time, _ in plan.steps] == [25]


def test_bonnmotion_in_two_and_three_dimensions(read):
    plan = read(BONNMOTION)
    assert places(plan, 0, 5, 15, 40) == [[50, 0], [100, 0], [0, 0]]
    assert [(time, len(step.changes)) for time, step in plan.steps] == [(5, 2), (25.25, 2)]
    assert size_of(read("0 0 0 0\n0 0 0 200\n0 0 0 500\n")) == {"nodes": 3, "links": 1}


def test_a_trace_can_start_later_and_have_another_range(read):
    assert size_of(read(BONNMOTION))["links"] == 0
    assert size_of(read(BONNMOTION, skip=10))["links"] == 1
    assert size_of(read(BONNMOTION, range=300))["links"] == 1


def test_bonnmotions_parameters_lead_to_the_movement_whatever_their_dim_says(read):
    plan = read(gzip.compress(BONNMOTION.encode()), "walk.movements.gz")
    assert read("model=RandomWaypoint\nnn=2\ndim=3\n", "walk.params").tracks == plan.tracks


@pytest.mark.parametrize("text", [json.dumps(MESHNET, indent=1), NS2, BONNMOTION], ids=range(3))
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_another_way_means_the_same(read, text, encoding):
    assert read(text.replace("\n", "\r\n").encode(encoding)) == read(text)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('{"links": [\n{"source": 1,}]}', "line 2"),
        ('{"links": [{"source": 1}]}', "links[0].target: missing"),
        ('{"links": [{"source": 1, "target": 2, "source_tq": 255}]}', "links[0].source_tq"),
        ('{"links": []}', "0 nodes"),
        ('{"a":' * 100_000, "nested too deeply"),
        (NS2 + "exec rm -r x", "line 13: expected"),
        (NS2 + "$node_(1) set X_ 1,5", "line 13: '1,5' is not"),
        (NS2 + "$node_(1) setdest 1 1 -4", "line 13: a time or a speed"),
        (BONNMOTION + "0 1 2 3 4\n", "line 3: expected `t x y`"),
        (BONNMOTION + "9 0 0 1 0 0\n", "line 3: expected `t x y` waypoints in time order"),
        (BONNMOTION + "0 nan 0\n", "line 3: 'nan' is not"),
        ("model=X\nnn=1", "put file.movements.gz beside"),
        (gzip.compress(b"0 0 0")[:-6], "gzip file is damaged"),
        (gzip.compress(bytes(65 << 20), 1), "more than the limit of 64 MiB"),
    ],
    ids=range(14),
)
def test_a_wrong_file_gets_its_line_or_key_and_the_cause(read, content, complaint):
    with pytest.raises(UsageError, match="file: .*" + re.escape(complaint)):
        read(content)


def test_a_trace_that_outlasts_the_run_gets_one_notice(tmp_path):
    (path := tmp_path / "walk").write_text("0 0 0 600 100 0\n0 50 0\n")

    def notices(*options):
        return commands.run("netns-lab", "check", path, *options).stderr.splitlines()

    assert notices() == [
        "the movement lasts 600 s, and the run only 30 s; --duration makes it longer"
    ]
    assert notices("--duration", 600) == notices("--set", "topology.skip=570") == []


@pytest.mark.parametrize(
    "content",
    [
        "from,to\na,b\n",
        "0 1\n1 2\n",
        'digraph {\nlabel="x"\na -> b\n}',
        '[project]\nname = "x"',
        '{"type": "FeatureCollection"}',
        "[1, 2]",
        "<svg/>",
        "<!DOCTYPE html><html>",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    ],
    ids=range(9),
)
def test_a_file_of_no_known_kind_gets_the_list_of_kinds(read, content):
    with pytest.raises(UsageError, match=r"file: not a kind .*TOML.*meshviewer.*GML.*BonnMotion"):
        read(content)


@pytest.mark.parametrize(
    ("name", "text"), [("a.TOML", "oops"), ("a", "[topology\nnodes = 3"), ("a", "duration = 3 s")]
)
def test_a_broken_scenario_gets_its_toml_error(read, name, text):
    with pytest.raises(UsageError, match=r"not valid TOML: .*(line 1|end of document)"):
        read(text, name)


@pytest.mark.parametrize(
    ("shape", "form"),
    [("grid:3", "grid:RxC"), ("Grid3x3", "grid:RxC"), ("line:2x2", "line:N"), ("ring", "ring:N")],
)
def test_a_shape_written_wrongly_shows_its_form(shape, form):
    with pytest.raises(UsageError, match=form):
        load(shape)


def test_a_sparse_network_that_cannot_be_connected_is_refused_before_it_moves(monkeypatch):
    monkeypatch.setattr("netns_lab.scenario.movement.MODELS", {})
    monkeypatch.setattr("netns_lab.scenario.movement._DRAWS", 2)
    topology = {"kind": "random", "nodes": 3000, "area": [1e7, 1e7], "range": 1, "connected": True}
    with pytest.raises(UsageError, match="none of 2 draws was, and the last had 3,000 islands"):
        load({"topology": topology, "movement": {"model": "waypoint"}})


def test_a_trace_of_too_many_nodes_is_refused_before_the_rest_is_read(read):
    with pytest.raises(UsageError, match="5001 nodes"):
        read("0 0 0\n" * 5000 + "oops")
    with pytest.raises(UsageError, match="line 5001: more than the limit of 5000 nodes"):
        read("".join(f"$node_({n}) set X_ 0\n" for n in range(5001)) + "oops")


def test_a_slow_load_says_so(monkeypatch):
    def slowly(*arguments, **options):
        time.sleep(0.2)
        return load(*arguments, **options)

    monkeypatch.setattr("netns_lab.cli.arguments._PATIENCE", 0)
    monkeypatch.setattr("netns_lab.scenario.load.load", slowly)
    assert commands.run("netns-lab", "check", "line:2").stderr == "still loading line:2\n"
