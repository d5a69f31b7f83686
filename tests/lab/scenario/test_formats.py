"""Other tools' files, with the quirks that real ones have."""

import gzip
import json
import re

import numpy as np
import pytest

from netns_lab.analysis.results import size_of
from netns_lab.errors import UsageError
from netns_lab.scenario.load import load
from netns_lab.scenario.tracks import positions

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


@pytest.fixture
def read(tmp_path):
    def read(content, name="file", **keys):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        sets = [f"topology.{key}={json.dumps(value)}" for key, value in keys.items()]
        return load(tmp_path / name, assignments=sets)

    return read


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
