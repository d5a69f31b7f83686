"""Prefixes and gateways. The outside is one more namespace, behind the gateways' NAT."""

import socket
from ipaddress import IPv4Address

import pytest
import trio

from tests.namespaces.host import counters, logged, pings, sh, system
from tests.sockets import (
    PATIENCE,
    PORT,
    echo_over_tcp,
    receive,
    streaming,
    udp,
    udp_for,
    until,
    wait_for,
)

AWAY = {"ipv4": "203.0.113.7", "ipv6": "2001:db8:7::7"}
EVERYTHING = {"ipv4": "0.0.0.0/0", "ipv6": "::/0"}
UPLINKS = {"ipv4": ("198.51.100.2", "198.51.100.3"), "ipv6": ("2001:db8::2", "2001:db8::3")}
FAMILIES = pytest.mark.parametrize("family", AWAY)


def line(nodes, gateways, *users, family="ipv4", more=()):
    return {
        "topology": {"kind": "line", "nodes": nodes},
        "families": family,
        "outside": {"gateways": gateways},
        "node": [{"name": list(users), "reach": EVERYTHING[family]}, *more],
    }


async def comes_from(sock, uplink):
    with trio.fail_after(PATIENCE):
        while (await receive(sock))[1] != uplink:
            pass


@FAMILIES
@pytest.mark.usefixtures("path")
async def test_the_outside_is_reached_over_relays_that_have_no_flag_and_filter_strictly(
    netns_mesh, family
):
    mesh = netns_mesh(line(4, [3], 0, family=family), start=False)
    for node in mesh:
        sh(node, "sysctl net.ipv4.conf.all.rp_filter=1")
    before = [system(node) for node in mesh]
    for node in mesh:
        node.start()
    filtering = sh(mesh[3], "cd /proc/sys/net/ipv4/conf; cat all/rp_filter wan0/rp_filter")
    assert "1" in filtering  # the uplink is as strict as it was
    assert "3 received" in mesh[0].run("ping", "-c3", "-i0.2", "-W5", AWAY[family]).stdout
    pings(mesh[0], AWAY[family], "-Mdo", "-s1472" if family == "ipv4" else "-s1452")
    segment, client = await echo_over_tcp(mesh[0], mesh["outside"], mesh["outside"].address)
    assert (client, segment) == (UPLINKS[family][0], {"ipv4": 1411, "ipv6": 1371}[family])
    (offer,) = mesh[0].primectl("prefixes")["prefixes"]
    assert (offer["prefix"], offer["gateway"], offer["distance"]) == (
        EVERYTHING[family],
        mesh[3].address,
        3,
    )
    assert [(node.stop(), system(node)) for node in mesh] == [(0, state) for state in before]


FAULTS = {
    "killed": lambda mesh: mesh[0].kill(),
    "out of range": lambda mesh: mesh.cut(0, 1),
    "no default route": lambda mesh: sh(
        mesh[0], "ip route flush exact 0/0; ip -6 route flush exact ::/0"
    ),
}


@pytest.mark.parametrize(("fault", "family"), [*((f, "ipv4") for f in FAULTS), ("killed", "ipv6")])
@pytest.mark.usefixtures("path")
async def test_the_nearest_gateway_serves_until_it_fails(netns_mesh, fault, family):
    mesh, (near, far) = netns_mesh(line(5, [0, 4], 1, family=family)), UPLINKS[family]
    with udp_for(mesh["outside"], AWAY[family], PORT) as sink:
        async with streaming(mesh[1], AWAY[family]):
            assert await receive(sink) == (b"0", near)
            FAULTS[fault](mesh)
            await comes_from(sink, far)


async def test_a_flow_keeps_its_gateway_when_a_nearer_one_starts(netns_mesh):
    mesh, (far, near) = netns_mesh(line(4, [0, 3], 2), start=False), UPLINKS["ipv4"]
    for number in range(3):
        mesh[number].start()
    with udp(mesh["outside"], PORT) as sink, udp(mesh[2]) as old, udp(mesh[2]) as new:
        await old.sendto(b"old", (AWAY["ipv4"], PORT))
        assert await receive(sink) == (b"old", far)
        mesh[3].start("--set", "greet=true")
        await until(lambda: len(mesh[2].primectl("prefixes")["prefixes"]) == 2)
        for sock, name, uplink in ((new, b"new", near), (old, b"old", far)):
            await sock.sendto(name, (AWAY["ipv4"], PORT))
            assert await receive(sink) == (name, uplink)


async def test_the_longest_prefix_wins_and_a_thousand_addresses_cost_one_search(netns_mesh):
    mesh = netns_mesh(line(5, [1, 4], 0, more=[{"name": 4, "announce": "198.18.0.0/23"}]))
    with udp(mesh["outside"], PORT) as sink, udp(mesh[0]) as source:
        sink.setsockopt(socket.SOL_SOCKET, 33, 8 << 20)  # SO_RCVBUFFORCE
        ways = {}
        for first in range(0, 1000, 100):
            for number in range(first, first + 100):
                await source.sendto(b"%d" % number, (str(IPv4Address("198.18.0.0") + number), PORT))
            ways |= dict([await receive(sink) for _ in range(100)])
    near, far = UPLINKS["ipv4"]
    assert [ways[b"%d" % number] for number in range(1000)] == [far] * 512 + [near] * 488
    assert counters(mesh[0])["requests_sent"] < 12
    assert len(sh(mesh[2], "ip route show proto 67 metric 6740").splitlines()) <= 3


def test_a_nodes_own_default_route_is_taken_over_only_when_asked(netns_mesh):
    mesh = netns_mesh(line(2, [1]), start=False)
    node = mesh[0]
    sh(node, "ip link add eth0 up type veth peer other; ip link set other up")
    sh(node, "ip address add 192.0.2.2/24 dev eth0; ip route add default via 192.0.2.1")
    node.start()
    mesh[1].start("--set", "greet=true")
    pings(mesh[1], node)
    assert "dev eth0" in sh(node, "ip route get 203.0.113.7")
    node.stop()
    node.start("--reach", "0.0.0.0/0")
    pings(node, "203.0.113.7")
    for own in ("192.0.2.9", "224.0.0.251", "255.255.255.255"):
        assert "dev eth0" in sh(node, f"ip route get {own}")
    node.stop()
    assert "dev eth0" in sh(node, "ip route get 203.0.113.7")


def test_a_gateway_that_also_reaches_uses_its_own_uplink_while_it_has_one(netns_mesh):
    mesh = netns_mesh(line(3, [0, 2], 0, 1, 2))
    pings(mesh[0], "203.0.113.7")
    assert counters(mesh[0])["tunnelled_out"] == 0
    sh(mesh[0], "ip link set wan0 down")
    logged(mesh[0], "no longer offering 0.0.0.0/0")
    wait_for(
        lambda: "dev wlan0" in mesh[0].run("ip", "route", "get", "203.0.113.7", check=False).stdout
    )
    pings(mesh[0], "203.0.113.7")
    assert counters(mesh[2])["tunnelled_in"]


async def test_an_answer_that_waits_for_a_route_at_the_gateway_keeps_its_port(netns_mesh):
    scenario = line(3, [2], 0) | {"parameters": {"period": 0.3}}
    mesh = netns_mesh(scenario)
    with udp(mesh["outside"], PORT, "198.51.100.1") as server, udp(mesh[0]) as client:
        await client.connect(("198.51.100.1", PORT))
        await client.send(b"question")
        _, address = await server.recvfrom(100)
        await until(lambda: not mesh[2].primectl("status")["tables"]["destinations"])
        for answer in (b"first", b"second", b"third"):
            await server.sendto(answer, address)
        assert sorted([(await receive(client))[0] for _ in range(3)]) == [
            b"first",
            b"second",
            b"third",
        ]


def test_with_no_gateway_the_sender_is_told(netns_mesh):
    mesh = netns_mesh(line(2, [1], 0))
    mesh[1].stop()
    assert "Unreachable" in mesh[0].run("ping", "-c1", "-w20", "203.0.113.7", check=False).stdout


def test_a_prefix_within_the_mesh_is_refused_and_prefixes_change_on_reload(netns_mesh, tmp_path):
    mesh, settings = netns_mesh(line(2, [1]), start=False), tmp_path / "primed.toml"
    refused = mesh[0].run("primed", "wlan0", "--announce", "10.0.5.0/24", check=False)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "10.0.5.0/24 is within the mesh, 10.0.0.0/16" in refused.stderr
    settings.write_text("")
    mesh[0].start("-c", str(settings))
    mesh[1].start()
    settings.write_text('reach = ["203.0.113.0/24"]')
    assert mesh[0].primectl("reload") == {"changed": ["reach"]}
    pings(mesh[0], "203.0.113.7")
    settings.write_text('announce = "10.0.5.0/24"')
    assert "within the mesh" in mesh[0].run("primectl", "reload", check=False).stderr
    pings(mesh[0], "203.0.113.7")
