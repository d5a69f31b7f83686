"""`netns-lab run`, on both engines."""

import pytest

from tests.lab.command import run

SLOW_NETNS = pytest.param("netns", marks=pytest.mark.slow)


@pytest.mark.parametrize("engine", ["memory", "netns"])
def test_the_demo_cuts_a_link_in_use_and_shows_the_repair(engine):
    results = run("demo", "--engine", engine, "--duration", 11)
    paths = [" ".join(path["nodes"]) for path in results["flows"][0]["paths"]]
    assert "0 1 2 3 4" in paths
    assert paths[-1] == "0 1 5 6 7 8 4"
    for kind in ("unicast", "multicast"):
        assert results[kind]["delivery"] > 0.8
        assert results[kind]["duplicates"] == 0
    assert results["control"]["frames"] > 0


@pytest.mark.parametrize("engine", ["memory", "netns"])
def test_without_a_protocol_only_neighbours_hear_each_other(engine, tmp_path):
    (tmp_path / "s.toml").write_text("""
        duration = 1
        topology = { kind = "line", nodes = 3 }
        flow = [{ from = 0, to = 1 }, { from = 0, to = 2 }]
        group = [{ address = "239.1.1.1", sources = [0], members = [1, 2] }]
    """)
    results = run(tmp_path / "s.toml", "--engine", engine, "--protocol", "none")
    assert [flow["delivery"] for flow in results["flows"]] == [1, 0, 0.5]


@pytest.mark.parametrize("engine", ["memory", SLOW_NETNS])
def test_families_cables_gateways_and_clients_run_on_both_engines(engine, tmp_path):
    events = (
        'event=[{at=2, down=2, interface="eth0"}, {at=3, up=2, interface="eth0"}, {at=4, kill=5}]'
    )
    results = run(
        "networks", "--engine", engine, "--duration", 12, "--set", events, "--out", tmp_path
    )
    assert [flow["delivery"] > 0.6 for flow in results["flows"]] == [True] * 5
    assert [flow["path_share"] for flow in results["flows"]] == [1] * 5
    paths = [" ".join(path["nodes"]) for path in results["flows"][0]["paths"]]
    assert (paths[0], paths[-1]) == ("phone 3 4 5 outside", "phone 3 2 1 0 outside")


@pytest.mark.parametrize("engine", ["memory", SLOW_NETNS])
def test_idle_gateways_cables_and_lans_put_no_signalling_on_the_air(engine):
    idle = [f"--set={key}=[]" for key in ("flow", "group", "event")]
    assert run("networks", "--engine", engine, "--duration", 2, *idle)["control"]["frames"] == 0


def test_a_host_has_a_path_while_a_live_node_is_plugged_into_its_lan():
    events = '--set=event=[{at=5, kill=3}, {at=10, down=4, interface="lan0"}]'
    results = run("networks", "--engine", "memory", events, "--set=flow=[{from=5, to='phone'}]")
    assert results["flows"][0]["path_share"] == 0.5


def test_idle_daemons_put_nothing_on_the_air():
    results = run("grid:2x2", "--duration", 2)
    assert results["total"] == {"frames": 0, "bytes": 0}
    assert results["unicast"]["delivery"] is None


def test_local_flows_keep_their_signalling_local():
    control = run("local", "--engine", "memory")["control"]
    assert 0 < control["senders"] <= 20
    assert control["bytes_per_node_second"] < 109 / 2


def test_a_run_in_memory_is_fixed_by_its_seed():
    def results(seed):
        figures = run("grid:4x4", "--engine", "memory", "--flows", 3, "--seed", seed, fresh=True)
        return figures["flows"], figures["control"]

    assert results(1) == results(1) != results(2)


@pytest.mark.parametrize("engine", ["memory", "netns"])
def test_a_cut_takes_the_links_queue_with_it(engine):
    sets = [
        "flow=[{from=0, to=1, size=958, rate=100}]",
        "link=[{from=0, to=1, rate_kbps=80}]",
        "event=[{at=1, cut=[0, 1]}]",
    ]
    options = ["--engine", engine, "--protocol", "none", "--duration", 2]
    assert 0 < run("line:2", *options, *(f"--set={s}" for s in sets))["unicast"]["delivered"] < 25


def test_on_slow_links_a_flows_path_is_found_and_cut_for_good_and_latency_is_no_outage():
    slow = ["line:4", "--engine", "memory", "--duration", 20, "--set=medium.delay_ms=150"]
    slow.append("--set=flow=[{from=0, to=3, rate=1}]")
    events = 'event=[{at=10, cut_flow=0}, {at=12, partition=[0, 1]}, {at=13, heal="all"}]'
    results = run(*slow, f"--set={events}")
    assert results["events"][0] == {"at": 10, "event": "cut 1 2"}
    assert results["unicast"]["path_share"] == 0.5 >= results["unicast"]["delivery"]
    direct = run(*slow, "--protocol", "none", "--set=flow=[{from=0, to=1}]")
    assert direct["unicast"]["longest_outage"] == 0


@pytest.mark.parametrize("protocol", ["camp", "lpbr"])
def test_the_demo_needs_no_settings_for_camp_or_lpbr(protocol):
    results = run("demo", "--protocol", protocol, "--engine", "memory")
    assert min(results[kind]["delivery"] for kind in ("unicast", "multicast")) >= 0.8


@pytest.mark.parametrize("engine", ["memory", SLOW_NETNS])
def test_the_labs_movement_lets_lpbr_predict(tmp_path, engine):
    """The relay 1 goes out of range after 3 s."""
    places = ["0 0 500", "0 200 500 20 200 -500", "0 200 600", "0 400 500"]
    (tmp_path / "a.movements").write_text("\n".join(places))
    scenario = tmp_path / "a.toml"
    scenario.write_text(
        """
        duration = 5
        topology = { kind = "file", path = "a.movements" }
        link = [{ between = [2, 3], delay_ms = 20 }]
        flow = [{ from = 0, to = 3 }]
        """
    )
    results = run(scenario, "--protocol", "lpbr", "--engine", engine)
    assert results["counters"]["predicted_paths"] >= 1
    assert results["flows"][0]["paths"][-1]["nodes"] == ["0", "2", "3"]
