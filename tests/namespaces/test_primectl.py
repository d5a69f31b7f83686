"""Seeing what a daemon does, and who may."""

import json
import os
import re
import socket
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.namespaces.host import as_nobody, counters, pings
from tests.sockets import GROUP, has_joined, member, until, wait_for


async def test_primectl_shows_tables_and_json(netns_mesh):
    mesh = netns_mesh("line:3")

    def primectl(node, command):
        table = mesh[node].run("primectl", command).stdout
        return table, json.loads(mesh[node].run("primectl", command, "--json").stdout)

    wait_for(lambda: len(mesh[1].primectl("neighbors")["neighbors"]) == 2)  # only by asking
    table, reply = primectl(1, "neighbors")
    assert [n["address"] for n in reply["neighbors"]] == ["10.0.0.1", "10.0.0.3"]
    assert re.search(r"^10\.0\.0\.3 +wlan0 +(confirmed|heard)", table, re.MULTILINE)
    assert primectl(0, "routes") == ("no routes\n", {"routes": []})

    mesh[0].spawn("ping", "-i0.2", "-w30", "10.0.0.3")
    await until(lambda: any(r["distance"] for r in mesh[0].primectl("routes")["routes"]))
    table, reply = primectl(0, "routes")
    assert re.search(r"^10\.0\.0\.3 +active +10\.0\.0\.2 +wlan0 +2 ", table, re.MULTILINE)
    assert [(r["destination"], r["next_hop"]) for r in reply["routes"]] == [
        ("10.0.0.3", "10.0.0.2")
    ]

    with member(mesh[2]):
        await until(lambda: has_joined(mesh[2]))
        table, reply = primectl(2, "groups")
    assert re.search(rf"^{GROUP} +yes", table, re.MULTILINE)
    assert [(g["group"], g["member"]) for g in reply["groups"]] == [(GROUP, True)]

    table, reply = primectl(0, "status")
    assert re.search(r"^address +10\.0\.0\.1$", table, re.MULTILINE)
    assert (reply["address"], reply["protocol"]) == ("10.0.0.1", "prime")


def test_routes_say_why_a_next_hop_won(netns_mesh):
    mesh = netns_mesh("ring:5")
    mesh[0].spawn("ping", "-i0.1", "-w60", "10.0.0.3")

    def explained():
        table = mesh[0].run("primectl", "routes", "--why", "10.0.0.3").stdout
        won = re.search(r"^10.0.0.3 +\* 10.0.0.2 +2 +1 +\d+ +the ", table, re.MULTILINE)
        return won and re.search(r"^ +- 10.0.0.5 +3 +1 +\d+ +\w", table, re.MULTILINE)

    wait_for(explained)
    assert mesh[0].run("primectl", "routes", "--why", "10.0.0.99").stdout == "no routes\n"


def test_monitor_streams_events_until_the_daemon_stops(netns_mesh):
    mesh = netns_mesh("line:3")
    text, lines = (mesh[0].spawn("primectl", "monitor", *flag) for flag in ((), ("--json",)))
    wait_for(lambda: text.stdout and lines.stdout)
    mesh[0].spawn("ping", "-i0.1", "-w60", "10.0.0.3")
    wait_for(lambda: "route to 10.0.0.3 via 10.0.0.2" in text.stdout)
    mesh.cut(0, 1)
    wait_for(lambda: "link_lost" in lines.stdout)
    mesh[0].stop()
    assert (text.wait(10), lines.wait(10)) == (1, 1)
    records = [json.loads(line) for line in lines.stdout.splitlines()]
    story = ["monitoring", "searching", "neighbor_heard", "route_set"]
    story += ["link_overdue", "route_dropped", "link_lost"]
    assert [e for e in dict.fromkeys(r["event"] for r in records) if e in story] == story
    assert {"event": "link_lost", "neighbor": "10.0.0.2"}.items() <= next(
        record for record in records if record["event"] == "link_lost"
    ).items()


def test_metrics_are_prometheus_text_and_the_neighbourhood_is_netjson(netns_mesh):
    mesh = netns_mesh("line:3")

    def metrics():
        families = text_string_to_metric_families(mesh[1].run("primectl", "metrics").stdout)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    assert metrics()["primed_table_entries", "neighbors"] == 0  # so scraping asked nobody
    wait_for(lambda: len(mesh[1].primectl("neighbors")["neighbors"]) == 2)
    graph = json.loads(mesh[1].run("primectl", "neighbors", "--netjson").stdout)
    assert (graph["type"], graph["router_id"]) == ("NetworkGraph", "10.0.0.2")
    assert [(link["target"], link["cost"]) for link in graph["links"]] == [
        ("10.0.0.1", 1),
        ("10.0.0.3", 1),
    ]
    pings(mesh[1], mesh[0])
    scraped = metrics()
    assert scraped["primed_requests_sent_total",] == counters(mesh[1])["requests_sent"] > 0
    assert scraped["primed_neighbor_cost", "wlan0", "10.0.0.1"] == 1
    assert json.loads(mesh[1].run("primectl", "metrics", "--json").stdout)["metrics"]
    mesh[1].stop()
    assert mesh[1].run("primectl", "metrics", check=False).stdout.endswith("primed_up 0.0\n")


def connect(node, request=b""):
    sock = node.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    sock.settimeout(10)
    sock.connect("\0primed")
    sock.sendall(request)
    return sock


def test_bad_and_stuck_clients_do_not_stall_routing(netns_mesh):
    mesh = netns_mesh("line:3")
    node = mesh[0]
    with connect(node), connect(node, b'{"command": "monitor"}\n') as deaf, node.socket() as scan:
        for request in (b"\xff\n", b"[" * 1024, b'{"command": "reboot"}\n'):
            with connect(node, request) as client:
                assert "error" in json.loads(client.recv(4096))
        mesh[1].stop()
        with mesh[1].socket() as neighbor:
            for boot in range(5000):  # each is an event, which fills the monitor's backlog
                frame = b"\x94\x01\x01\xcd" + boot.to_bytes(2) + b"\x90"
                neighbor.sendto(frame, (node.address, 6740))
                if boot % 100 == 0:
                    node.primectl("status")
        mesh[1].start()
        pings(node, mesh[2])

        seen = bytearray()

        def caught_up():
            scan.sendto(b"more news", (f"10.0.9.{len(seen) % 250}", 9))
            seen.extend(deaf.recv(1 << 20))
            return b"overrun" in seen

        wait_for(caught_up)


HOG = """
import socket
from primed import control
monitors = [control.follow("monitor") for _ in range(100)]
for served, monitor in enumerate(monitors):
    try:
        next(monitor)
    except control.ControlError:
        print(served)
        break
for _ in range(20_000):  # and then it keeps the backlog full
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(control.ADDRESS)
"""


def test_only_the_privileged_can_change_anything_or_crowd_others_out(netns_mesh):
    if os.geteuid():
        pytest.skip("a user namespace has only one user")
    node = netns_mesh("line:1")[0]
    node.run(*as_nobody("primectl", "status"))
    refused = node.run(*as_nobody("primectl", "reload"), check=False)
    assert (refused.returncode, "use sudo" in refused.stderr) == (1, True)
    assert "reloaded" not in node.daemon.stderr

    hog = node.spawn(*as_nobody(sys.executable, "-uc", HOG))
    wait_for(lambda: hog.stdout)
    assert hog.stdout.strip() == "16"
    assert "reloaded" in node.run("primectl", "reload").stdout
