"""Scenario files, and the plans that they make."""

import math
import re
from itertools import pairwise
from pathlib import Path

import pytest

from netns_lab.analysis.results import size_of
from netns_lab.errors import UsageError
from netns_lab.scenario.load import built_in, load
from netns_lab.scenario.plan import Join, Kill, Quality, Run, SetLinks, Start, change_links

LINE = 'topology = { kind = "line", nodes = 3 }\n'
FIELD = {"kind": "random", "nodes": 12, "area": [1000, 600], "range": 300}


@pytest.fixture
def read(tmp_path):
    def read(content, **overrides):
        path = tmp_path / "s.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, **overrides)

    return read


def links_at(plan, time):
    links = dict(plan.links)
    for when, step in plan.steps:
        if isinstance(step, SetLinks) and when <= time:
            change_links(links, step.changes)
    return links


def place(track, time):
    for a, b in pairwise(track):
        if a.time <= time <= b.time:
            share = (time - a.time) / (b.time - a.time)
            return a.x + share * (b.x - a.x), a.y + share * (b.y - a.y)
    return track[-1].x, track[-1].y


@pytest.mark.parametrize(
    ("shape", "nodes", "links"), [("line:5", 5, 4), ("RING:6", 6, 6), ("grid:3x4", 12, 17)]
)
def test_shapes_have_their_sizes(shape, nodes, links):
    assert size_of(load(shape)) == {"nodes": nodes, "links": links}


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_scenario_loads(name, tmp_path):
    (tmp_path / "net.json").write_text('{"links": [{"source": 0, "target": 1}]}')
    network = [f"topology.path={tmp_path}/net.json"] if name == "community" else []
    short = 2 if name == "paper-large" else None  # the whole takes minutes to lay out
    assert load(name, duration=short, assignments=network).name == name


def test_every_example_in_the_manual_loads(read):
    manual = (Path(__file__).parents[3] / "docs/scenarios.md").read_text()
    examples = [e for e in re.findall(r"```toml\n(.*?)```", manual, re.S) if "path =" not in e]
    assert examples
    for example in examples:
        assert read(example).nodes


def test_each_direction_of_a_link_has_its_own_quality(read):
    plan = read(
        LINE
        + """medium = { loss = 0.1, delay_ms = 2 }
        link = [{ from = 1, to = 0, loss = 0.5 }, { between = [0, 2], rate_kbps = 64 }]"""
    )
    assert plan.links[0, 1] == Quality(loss=0.1, delay_ms=2)
    assert plan.links[1, 0] == Quality(loss=0.5, delay_ms=2)
    assert plan.links[0, 2] == plan.links[2, 0] == Quality(loss=0.1, delay_ms=2, rate_kbps=64)


def test_events_become_steps_in_order_of_time(read):
    plan = read("""
        topology = { kind = "links", links = [["a", "b"], ["b", "c"], ["c", "a"]] }
        command = [{ node = "a", at = 2.5, run = "echo hi" }]
        event = [
            { at = 4, heal = "ALL" }, { at = 1, cut = ["a", "B"] }, { at = 2, partition = ["c"] },
            { at = 3, heal = ["c", "a"] }, { at = 5, restart = "b" }, { at = 99, kill = "a" },
            { at = 6, join = "c", group = "239.0.0.1" },
        ]""")
    assert [len(links_at(plan, time)) // 2 for time in range(5)] == [3, 2, 0, 1, 3]
    assert [step for _, step in plan.steps if not isinstance(step, SetLinks)] == [
        Run(0, ("sh", "-c", "echo hi")),
        Kill(1),
        Start(1),
        Join(2, "239.0.0.1"),
    ]


def test_a_seed_fixes_every_choice_and_more_flows_change_none_of_the_others():
    assert load("mobile", seed=4) == load("mobile", seed=4)
    assert load("mobile", seed=4).tracks != load("mobile", seed=5).tracks
    plain, more = load("mobile"), load("mobile", flows=3)
    assert (more.flows[:-3], more.steps) == (plain.flows, plain.steps)


def test_random_flows_arrive_and_last_as_their_means_say():
    arrivals = [{"mean_gap": 2, "mean_duration": 10, "rate": 1}]
    flows = load({"topology": FIELD, "duration": 2000, "random_flows": arrivals}).flows
    assert len(flows) == pytest.approx(1000, rel=0.1)
    assert sum(f.stop - f.start for f in flows) / len(flows) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("movement", "slowest", "fastest"),
    [
        ({"model": "waypoint", "speed": [5, 20]}, 5, 20),
        ({"model": "waypoint", "speed": 7}, 7, 7),
        ({"model": "group", "teams": 3, "speed": 10, "inner_speed": 2}, 8, 12),
        ({"model": "Gauss_Markov", "speed": 10, "speed_deviation": 0}, 0, 10),
    ],
)
def test_nodes_move_inside_the_area_and_links_follow_the_range(movement, slowest, fastest):
    plan = load({"topology": FIELD, "movement": movement, "duration": 100})
    legs = [leg for track in plan.tracks for leg in pairwise(track) if leg[1].time < 100]
    speeds = [math.dist(a[1:], b[1:]) / (b.time - a.time) for a, b in legs]
    assert slowest - 1e-6 <= min(speeds) <= max(speeds) <= fastest + 1e-6
    assert all(0 <= p.x <= 1000 and 0 <= p.y <= 600 for track in plan.tracks for p in track)
    for time in (0, 37.25, 99.75):
        at = [place(track, time) for track in plan.tracks]
        near = {(a, b) for a in range(12) for b in range(12) if 0 < math.dist(at[a], at[b]) <= 300}
        assert set(links_at(plan, time)) == near
    assert links_at(plan, 0) != links_at(plan, 99.75)


def test_a_team_keeps_together_while_other_nodes_move_their_own_way():
    team = {"model": "group", "spread": 100, "nodes": [0, 1, 2]}
    plan = load({"topology": FIELD, "movement": [team, {"model": "waypoint", "speed": 0}]})
    for time in range(30):
        assert math.dist(place(plan.tracks[0], time), place(plan.tracks[2], time)) <= 100 * 2**0.5
    assert [len(track) > 1 for track in plan.tracks] == [True] * 3 + [False] * 9


def test_a_scenario_saved_another_way_means_the_same(read):
    text = LINE + "[[flow]]\nfrom = 0\nto = 2\n"
    assert read(text.upper().replace("\n", "\r\n").encode("utf-16")) == read(text)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "it is empty"),
        ("seed = 1", "topology: missing"),
        (LINE + "event = [{ at = 1, cut_flow = 0 }]", "there is no flow[0]"),
        ("format = 2", "this release reads format 1"),
        (LINE + "durration = 5", "durration: unknown key; did you mean `duration`?"),
        (LINE + "duration = ", "at end of document"),
        (LINE + "x = [\n\n,]", "line 4"),
        ('topology = { kind = "star" }', "topology.kind: 'star' is unknown; choose from line"),
        ('topology = { kind = "grid", rows = 900, columns = 900 }', "810000 nodes"),
        ('topology = { kind = "random", nodes = 4000, area = [9, 9] }', "limit of 500,000 links"),
        ('topology = { kind = "links", links = [[1, 1]] }', "links[0]: both ends are node 1"),
        ('topology = { kind = "file", path = "gone.json" }', "gone.json: cannot read it"),
        (LINE + "medium = { loss = 20 }", "medium.loss: expected a number <= 1"),
        (LINE + "flow = [{ from = 0, to = 7 }]", "flow[0]: there is no node '7'"),
        (LINE + "flow = [{ from = 0, to = 1, start = 5, stop = 2 }]", "flow[0].stop: must be"),
        (
            LINE + "duration = 9999\nflow = [{ from = 0, to = 1, rate = 9999 }]",
            "10,000,000 packets",
        ),
        (LINE + 'group = [{ address = "10.0.0.1" }]', "group[0].address: '10.0.0.1' is not"),
        (LINE + 'group = [{ address = "239.0.0.1", members = 4 }]', "only 3 nodes to draw"),
        (LINE + 'group = [{ address = "224.0.0.5" }]', "is link-local"),
        (LINE + 'group = [{ address = "ff05::1" }]', 'needs "ipv6" in `families`'),
        (LINE + 'flow = [{ from = 0, to = 1, family = "v6" }]', "flow[0].family: 'v6' is unknown"),
        (LINE + 'link = [{ between = [0, 1], interface = "a;b" }]', "cannot be an interface"),
        (LINE + 'event = [{ at = 1, down = 0, interface = "eth0" }]', "0 has no interface 'eth0'"),
        (LINE + 'event = [{ at = 1, kill = 0, interface = "eth0" }]', "event[0].interface: goes"),
        (LINE + "node = [{ costs = { eth0 = 2 } }]", "none of these nodes has an interface"),
        (LINE + 'node = [{ reach = "10.1.2.3/8" }]', "node[0].reach: 10.1.2.3/8 has host bits"),
        (LINE + 'node = [{ announce = "10.0.5.0/24" }]', "is within the mesh"),
        (LINE + 'lan = [{ prefix = "10.0.0.0/8", nodes = [0] }]', "overlaps 10.0.0.0/16"),
        (LINE + 'lan = [{ prefix = "192.0.2.1", nodes = [0] }]', "cannot be a LAN"),
        (LINE + 'lan = [{ prefix = "192.0.2.0/24", nodes = [0], clients = [1] }]', "the name '1'"),
        (LINE + 'outside.gateways = [0]\nflow = [{ from = "outside", to = 1 }]', "NAT"),
        (LINE + "random_flows = [{ rate = 1 }]", "give either `count` or `mean_gap`"),
        (LINE + "event = [{ at = 1, cut = [0, 2] }]", "event[0].cut: there is no link between"),
        (LINE + "event = [{ at = 1, kill = 0, restart = 1 }]", "event[0]: give exactly one"),
        (LINE + "event = [{ at = 1, join = 0 }]", "event[0].group"),
        (LINE + 'movement = { model = "waypoint" }', 'needs a topology of kind "random"'),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_with_its_key_or_line(read, content, complaint):
    with pytest.raises(UsageError, match=r"s\.toml: .*" + re.escape(complaint)):
        read(content)
