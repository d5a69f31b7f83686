"""The radio models against 802.11's arithmetic, and the two engines against each other."""

import math
import socket
import time

import psutil
import pytest

from netns_lab import LabError, Mesh, runs
from netns_lab.engines import routing
from netns_lab.engines.netns.channel import Channel
from netns_lab.engines.netns.common.taps import with_large_buffer
from netns_lab.engines.options import Options
from netns_lab.engines.radio.counters import Counters
from netns_lab.engines.recording import Recording
from netns_lab.scenario.load import load
from tests.lab.command import lab
from tests.sockets import wait_for

slow = pytest.mark.slow

GROUP = "239.1.1.1"
HEADERS = 28 + 8 + 24 + 4  # IP and UDP, LLC, the MAC header, and its checksum
QOS = 2
HIDDEN, IN_RANGE = [[0, 1], [1, 2]], [[0, 1], [1, 2], [0, 2]]
# With these parameters, `prime` finds a route once and then sends nothing more.
FIXED_ROUTES = {"period": 600, "probe_interval": 3600, "fastest_probe": 3600, "yielding": False}
PAIR = {"radio": "pi", "topology": {"kind": "line", "nodes": 2}}


def run(radio, topology, protocol="none", engine="ns3", duration=3, **scenario):
    if isinstance(topology, int):
        topology = {"kind": "line", "nodes": topology}
    elif isinstance(topology, list):
        topology = {"kind": "links", "links": topology}
    plan = load({"radio": radio, "topology": topology, "duration": duration, **scenario})
    return runs.run(plan, routing.choose(protocol, plan.parameters), engine, Options(), None)


def flow(source, to, rate, size=1400):
    return {"from": source, "to": to, "rate": rate, "size": size}


def broadcast(sources, member, rate, size=1000, **more):
    group = {"address": GROUP, "sources": sources, "members": [member]}
    return [group | {"rate": rate, "size": size} | more]


def apart(tmp_path, *metres, then=""):
    """Node 0, and others at those distances along a line. The range is 100 m."""
    places = [f"$node_({n}) set X_ {x}\n$node_({n}) set Y_ 0\n" for n, x in enumerate((0, *metres))]
    (path := tmp_path / "line.ns_movements").write_text("".join(places) + then)
    return {"kind": "file", "path": str(path), "range": 100}


def pings(node, address):
    return node.run("ping", "-c1", "-i0.2", "-w25", address, check=False).returncode == 0


def bridge_of(mesh):
    processes = psutil.Process(mesh.supervisor._supervisor.pid).children(recursive=True)
    return next(process for process in processes if process.name().startswith("bridge-"))


# The times are in microseconds.


def dsss(size, mbps):
    return 192 + 8 * size / mbps


def ofdm(size, mbps):
    return 20 + 4 * math.ceil((16 + 8 * size + 6) / (4 * mbps))


# The wait before a frame: SIFS, the slots of DIFS or AIFS, and half the contention window.
ACCESS = {"papers": 10 + (2 + 15.5) * 20, "pi": 10 + (3 + 7.5) * 20, "ath9k": 16 + (3 + 7.5) * 9}
BROADCAST = {
    "papers": dsss(1000 + HEADERS, 2),
    "pi": dsss(1000 + HEADERS + QOS, 1),
    "ath9k": ofdm(1000 + HEADERS + QOS, 6),
}
# The frame, SIFS and the acknowledgement. 802.11g adds 6 µs to each OFDM frame.
UNICAST = {
    "papers": dsss(1400 + HEADERS, 2) + 10 + dsss(14, 2),
    "pi": ofdm(1400 + HEADERS + QOS, 54) + 6 + 10 + ofdm(14, 24) + 6,
    "ath9k": ofdm(1400 + HEADERS + QOS, 54) + 16 + ofdm(14, 24),
}
# Minstrel spends a little of its time trying slower rates.
EFFICIENCY = {"papers": 0.99, "pi": 0.85, "ath9k": 0.93}


def most_packets(radio):
    return 1e6 / (ACCESS[radio] + UNICAST[radio])


@slow
@pytest.mark.parametrize("radio", ACCESS)
def test_broadcasts_take_the_time_of_the_basic_rate(radio):
    results = run(radio, 2, group=broadcast([0], 1, rate=1000))
    each = ACCESS[radio] + BROADCAST[radio]
    assert results["attempts"] == pytest.approx(3e6 / each, rel=0.01)
    assert results["airtime"] == pytest.approx(results["attempts"] * BROADCAST[radio] / 1e6, 0.001)


@slow
@pytest.mark.parametrize("radio", ACCESS)
def test_one_good_hop_carries_what_the_top_rate_allows(radio):
    results = run(radio, 2, flow=[flow(0, 1, rate=1.1 * most_packets(radio))])
    assert EFFICIENCY[radio] < results["attempts"] / 3 / most_packets(radio) < 1.01


@slow
@pytest.mark.parametrize("radio", ACCESS)
@pytest.mark.parametrize("hops", [2, 3])
def test_the_hops_of_a_chain_share_one_channel(radio, hops):
    """Their backoffs overlap, so n hops can carry a little more than 1/n of one."""
    most = most_packets(radio) / hops
    flows = [flow(0, hops, rate=1) | {"packets": 1}, flow(0, hops, 1.15 * most) | {"start": 1}]
    results = run(radio, hops + 1, "prime", duration=5, flow=flows, parameters=FIXED_ROUTES)
    arrived = results["unicast"]["delivered"] / 4.5  # the queue drains for half a second
    assert 0.7 * most < arrived < 1.15 * most


@slow
@pytest.mark.parametrize("radio", ACCESS)
def test_hidden_senders_collide_and_those_in_range_wait(radio):
    def delivery(links):
        group = broadcast([0, 2], 1, rate=40, stagger=0.001)
        return run(radio, links, group=group)["multicast"]["delivery"]

    assert delivery(HIDDEN) < 0.55 < 0.95 < delivery(IN_RANGE)


@slow
@pytest.mark.parametrize(("radio", "lost"), [("pi", 1 / 17), ("ath9k", 2 / 17)])
def test_two_senders_collide_when_their_backoffs_end_together(radio, lost):
    """By Bianchi's model, 2 in 17 frames collide. At 1 Mb/s, one of each pair is still decoded."""
    results = run(radio, IN_RANGE, group=broadcast([0, 2], 1, rate=2000, size=200))
    sent = results["attempts"] * 3.5 / 3  # the queues drain for half a second
    assert 1 - results["multicast"]["delivered"] / sent == pytest.approx(lost, abs=0.025)


@slow
@pytest.mark.parametrize("radio", ["pi", "ath9k"])
def test_a_weak_frame_for_another_node_does_not_spoil_a_strong_one_sent_with_it(tmp_path, radio):
    results = run(radio, apart(tmp_path, 5, 60, 65), flow=[flow(0, 1, 50), flow(2, 3, 50)])
    assert results["attempts"] < 1.1 * results["unicast"]["sent"]


@slow
@pytest.mark.parametrize("radio", ["pi", "ath9k"])
@pytest.mark.parametrize("metres", [50, 80, 99])
def test_broadcasts_fade_as_nakagami_has_it(tmp_path, radio, metres):
    results = run(radio, apart(tmp_path, metres), group=broadcast([0], 1, rate=300, size=100))
    needed = 2 * (metres / 100) ** 4 / 10**0.1  # twice the least gain that is decoded
    expected = math.exp(-needed) * (1 + needed)
    assert results["multicast"]["delivery"] == pytest.approx(expected, abs=0.05)


@slow
@pytest.mark.parametrize("radio", ["pi", "ath9k"])
def test_unicast_slows_with_distance_and_its_retries_outdo_broadcast(tmp_path, radio):
    near, far = (run(radio, apart(tmp_path, m), flow=[flow(0, 1, rate=30)]) for m in (15, 80))
    assert far["airtime"] > 5 * near["airtime"]
    assert far["attempts"] > 1.1 * far["unicast"]["sent"]
    assert far["unicast"]["delivery"] > 0.95


@slow
@pytest.mark.parametrize(("radio", "passes"), [("papers", False), ("pi", True), ("ath9k", True)])
def test_signalling_passes_a_full_queue_of_data(radio, passes):
    """ODMRP sends a slow group's packets inside its queries."""
    traffic = {"flow": [flow(0, 1, 3000)], "group": broadcast([0], 1, 1, size=50, start=1)}
    results = run(radio, 2, "olsr+odmrp", parameters={"period": 0.5}, **traffic)
    assert results["unicast"]["delay_ms"]["p50"] > 150
    assert results["multicast"]["on_time"] == passes


@slow
def test_a_real_programs_mark_passes_a_full_queue():
    with (
        Mesh(PAIR, protocol="none") as mesh,
        mesh[0].socket() as sender,
        with_large_buffer(mesh[1].socket()) as receiver,
    ):
        assert pings(mesh[0], mesh[1].address)
        receiver.bind(("", 9))
        receiver.settimeout(30)
        (bridge := bridge_of(mesh)).suspend()  # so that all are sent before the first has left
        for mark in (*[0] * 40, 0xC0):
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, mark)
            sender.sendto(bytes([mark]) * 1400, (mesh[1].address, 9))
        bridge.resume()
        order = [receiver.recv(2000)[0] for _ in range(41)]
    assert order.index(0xC0) < 40


@slow
def test_a_protocol_learns_only_what_the_driver_tells():
    def cut_link(radio):
        ring, events = {"kind": "ring", "nodes": 5}, [{"at": 2, "cut": [0, 1]}]
        return run(radio, ring, "prime", duration=7, flow=[flow(0, 1, 50, 200)], event=events)

    pi, ath9k, rtw88 = map(cut_link, ("pi", "ath9k", "rtw88"))
    assert pi["counters"]["radio_evidence"] == 0
    # The counters are read ten times a second at most, on each of the four hops of the detour.
    assert 10 < ath9k["counters"]["radio_evidence"] <= 4 * 10 * 7
    # rtw88 reports that the cut link delivers everything, and so is never believed.
    assert rtw88["counters"]["radio_evidence"] == 0
    assert all(results["unicast"]["longest_outage"] < 0.5 for results in (pi, ath9k, rtw88))


@slow
@pytest.mark.parametrize(("radio", "reports"), [("pi", False), ("ath9k", True), ("rtw88", False)])
def test_a_real_daemon_believes_only_a_driver_that_shows_a_failure(radio, reports):
    events = [{"at": 2, "cut": [0, 1]}]
    slow_probes = {"probe_retry": 0.5}  # so that the radio has time to give frames up
    flows = [flow(0, 1, 50, 200)]
    results = run(radio, 2, "prime", "netns", 4, flow=flows, event=events, parameters=slow_probes)
    assert (results["counters"]["radio_evidence"] > 0) == reports


@slow
def test_signallings_airtime_is_that_of_its_frames():
    results = run("papers", 2, "odmrp", group=broadcast([0], 1, rate=20, size=100))
    control = results["control"]
    expected = dsss(0, 2) * control["frames"] + (control["bytes"] + 36 * control["frames"]) * 4
    assert control["airtime"] == pytest.approx(expected / 1e6, rel=0.05)
    assert control["airtime"] < results["airtime"] / 5


@slow
def test_the_papers_radio_is_the_one_that_ns3_has_without_the_key():
    named, unnamed = (run(radio, 4, "prime", flow=[flow(0, 3, 20)]) for radio in ("papers", "none"))
    assert (named.pop("radio"), unnamed.pop("radio")) == ("papers", None)
    assert unnamed.pop("airtime") is unnamed["control"].pop("airtime") is None
    assert named["control"].pop("airtime") > 0
    assert named.pop("airtime") > 3 * 60 * dsss(1400, 2) / 1e6
    assert named == unnamed


@slow
def test_floods_relays_wait_on_a_radio_and_only_there():
    """1 and 2 cannot hear each other, and relay each packet to 3."""
    diamond, group = [[0, 1], [0, 2], [1, 3], [2, 3]], broadcast([0], 3, rate=20, size=50)
    waiting, at_once = (run(r, diamond, "flood", group=group) for r in ("papers", "none"))
    assert at_once["multicast"]["delivery"] < 0.3 < 0.7 < waiting["multicast"]["delivery"]


@slow
@pytest.mark.parametrize("radio", ACCESS)
def test_both_engines_spend_the_same_airtime_on_the_same_frames(radio):
    scenario = {"flow": [flow(0, 1, 40, 200)], "group": broadcast([1], 0, rate=20, start=0.01)}
    simulated, real = (run(radio, 2, engine=engine, **scenario) for engine in ("ns3", "netns"))
    assert real["airtime"] == pytest.approx(simulated["airtime"], rel=0.15)
    assert real["attempts"] == pytest.approx(simulated["attempts"], rel=0.15)
    assert real["unicast"]["delivery"] == 1


@slow
def test_both_engines_relay_a_flood_over_three_hops_alike():
    group = broadcast([0], 3, rate=5, size=200)
    simulated, real = (run("pi", 4, "flood", engine, group=group) for engine in ("ns3", "netns"))
    assert simulated["multicast"]["delivery"] == 1
    assert real["multicast"]["delivery"] > 0.7  # a host that stalls sends packets in bursts
    assert real["multicast"]["transmissions_per_packet"] == pytest.approx(4, abs=0.8)
    assert real["multicast"]["delay_ms"]["p50"] > 0.5 * simulated["multicast"]["delay_ms"]["p50"]


@slow
def test_real_frames_queue_and_overflow_at_the_radios_rate():
    results = run("pi", 2, engine="netns", group=broadcast([0], 1, rate=300))
    carried = 3.5e6 / (ACCESS["pi"] + BROADCAST["pi"])
    assert results["multicast"]["delivered"] == pytest.approx(carried, rel=0.1)
    assert results["multicast"]["delay_ms"]["p50"] > 400


@slow
def test_real_hidden_senders_collide():
    def delivered(links):
        results = run("ath9k", links, engine="netns", group=broadcast([0, 2], 1, rate=600))
        return results["multicast"]["delivered"]

    assert delivered(HIDDEN) < 0.5 * delivered(IN_RANGE)


@slow
def test_real_nodes_move_apart(tmp_path):
    walking = apart(tmp_path, 10, then='$ns_ at 1 "$node_(1) setdest 99 0 200"\n')
    group = broadcast([0], 1, rate=100, size=100)
    results = run("pi", walking, engine="netns", duration=6, group=group)
    assert results["multicast"]["path_share"] == 1
    assert 0.55 < results["multicast"]["delivery"] < 0.75


@slow
def test_babeld_routes_over_a_radio_among_nodes_with_places(tmp_path):
    """Its nodes have IPv6, so their kernels send frames before the radio is ready."""
    with Mesh({"radio": "pi", "topology": apart(tmp_path, 55, 110)}, protocol="babeld") as mesh:
        assert pings(mesh[0], mesh[2].address)


@slow
def test_a_mesh_on_a_radio_has_ipv6_and_cuts():
    line = {"kind": "line", "nodes": 3}
    with Mesh({"radio": "ath9k", "topology": line, "families": "ipv4,ipv6"}) as mesh:
        assert pings(mesh[0], mesh[2].address)
        assert pings(mesh[0], mesh[2].address6)
        with pytest.raises(LabError, match="a radio decides"):
            mesh.link(0, 1, delay_ms=5)
        mesh.cut(1, 2)
        assert mesh[0].run("ping", "-c1", "-W1", mesh[2].address, check=False).returncode
        mesh.heal(1, 2)
        assert pings(mesh[0], mesh[2].address)


@slow
def test_a_radio_whose_interface_is_down_acknowledges_nothing():
    def failed():
        sock.sendto(b"anyone there?", (mesh[1].address, 9))
        return counters.station(0, 1).failed

    with Mesh(PAIR, protocol="none") as mesh, mesh[0].socket() as sock:
        counters = Counters(mesh.supervisor.ask("radio_counters")[1][0])
        assert pings(mesh[0], mesh[1].address)
        assert not failed()
        mesh[1].run("ip", "link", "set", "wlan0", "down")
        wait_for(failed)
        mesh[1].run("ip", "link", "set", "wlan0", "up")
        assert pings(mesh[0], mesh[1].address)
        counters.close()


@slow
def test_a_radio_that_falls_behind_is_reported():
    with Mesh(PAIR, protocol="none") as mesh, mesh[0].socket() as sock:
        channel = Channel(mesh.supervisor, Recording(load(PAIR)), replay=False)
        assert channel.warnings() == []
        (bridge := bridge_of(mesh)).suspend()
        sock.sendto(b"late", (mesh[1].address, 9))
        time.sleep(0.05)  # this is the delay under test
        bridge.resume()
        assert pings(mesh[0], mesh[1].address)
        (warning,) = channel.warnings()
        channel.close()
    assert "the radio did not keep time" in warning


@slow
def test_a_radio_that_dies_is_named_with_the_cause():
    with Mesh(PAIR, protocol="none") as mesh:
        (bridge := bridge_of(mesh)).kill()
        wait_for(lambda: not bridge.is_running())
        with pytest.raises(LabError, match="ns-3 was ended by signal 9"):
            mesh.cut(0, 1)


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["demo", "--set", "radio=esp32"], "choose from papers, pi, ath9k, rtw88"),
        (["demo", "--set", "radio=5"], "radio: expected"),
        (["team", "--engine", "memory"], "the pi radio needs --engine ns3 or netns"),
        (["team", "--set", "medium.delay_ms=5"], "a radio decides"),
        (["team", "--set", "medium.unicast_loss=0.1"], "a radio decides"),
        (["team", "--set", "radio_feedback=false"], 'only for the "papers" radio'),
        (["team", "--set", "deadline_ms=0"], "deadline_ms"),
        (["line:200", "--set", "all_to_all.rate=1"], "limit of 10,000 flows"),
        (["download", "--engine", "ns3"], "commands needs --engine netns"),
    ],
)
def test_a_wrong_combination_is_refused_with_its_cause(argv, cause):
    assert cause in lab("run", *argv, status=2).stderr


def test_a_radios_name_is_read_in_any_case():
    names = ("Pi", " ATH9K ", "none")
    assert [load("team", assignments=[f'radio="{name}"']).radio for name in names] == [
        "pi",
        "ath9k",
        None,
    ]
