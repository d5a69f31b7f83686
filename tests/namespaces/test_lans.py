"""Clients behind a node: plain kernels, with no daemon."""

import socket

import pytest

from primed.packets import membership
from primed.protocol.addresses import parse
from tests.namespaces.host import logged, pings, sh, system
from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    each_once,
    echo_over_tcp,
    has_joined,
    member,
    receive,
    streaming,
    udp_for,
    until,
)

PREFIXES = {"ipv4": "192.168.5.0/24", "ipv6": "fd05::/64"}
GROUPS = {"ipv4": GROUP, "ipv6": "ff05::1"}
FAMILIES = pytest.mark.parametrize("family", PREFIXES)


def network(family="ipv4", nodes=(2,), kind="line", **tables):
    return {
        "topology": {"kind": kind, "nodes": 3},
        "families": family,
        "lan": [{"prefix": PREFIXES[family], "nodes": list(nodes), "clients": ["phone"]}],
        **tables,
    }


def lan_of(node):
    (lan,) = node.primectl("lans")["lans"]
    return lan


@FAMILIES
async def test_a_client_exchanges_unicast_with_nodes_other_clients_and_the_outside(
    netns_mesh, family
):
    other, everything = {"ipv4": ("192.168.6.0/24", "0.0.0.0/0"), "ipv6": ("fd06::/64", "::/0")}[
        family
    ]
    scenario = network(family, outside={"gateways": [1]})
    scenario["lan"].append({"prefix": other, "nodes": [0], "clients": ["laptop"]})
    scenario["node"] = [
        {"name": [0, 2], "reach": everything},
        {"name": 1, "reach": [PREFIXES[family], other]},
    ]
    mesh = netns_mesh(scenario)
    for name in (0, 1, "laptop", "outside"):
        await echo_over_tcp(mesh["phone"], mesh[name], mesh[name].address)
    pings(mesh[0], mesh["phone"], "-Mdo", "-s1452")


@pytest.mark.parametrize(
    ("family", "version"),
    [
        ("ipv4", "igmp_version=0"),
        ("ipv4", "igmp_version=2"),
        ("ipv6", "mld_version=0"),
        ("ipv6", "mld_version=1"),
    ],
)
async def test_a_client_joins_leaves_and_sends_with_a_ttl_of_one(netns_mesh, family, version):
    mesh, group = netns_mesh(network(family), start=False), GROUPS[family]
    phone, before = mesh["phone"], system(mesh[2])
    sh(phone, f"sysctl net.{family}.conf.eth0.force_{version}")
    with member(phone, group) as early:  # before any querier is there to hear it
        for node in mesh:
            node.start()
        async with streaming(mesh[0], group) as sent:
            assert each_once(await catches_up(early, sent))
    await until(lambda: not has_joined(mesh[2], group))

    with (
        member(mesh[0], group) as far,
        member(mesh[2], group) as near,
        udp_for(phone, group) as sock,
    ):
        await until(lambda: has_joined(mesh[0], group) and has_joined(mesh[2], group))
        for payload in (b"short", bytes(8000)):
            await sock.sendto(payload, (group, PORT))
            assert await receive(far) == await receive(near) == (payload, phone.address)
    assert (mesh[2].stop(), system(mesh[2])) == (0, before)


@FAMILIES
async def test_two_nodes_on_one_lan_make_no_duplicate_and_one_stands_in_for_the_other(
    netns_mesh, family
):
    mesh, group = netns_mesh(network(family, (1, 2), "ring")), GROUPS[family]
    phone = mesh["phone"]
    with member(phone, group) as inward, member(mesh[0], group, port=PORT + 1) as outward:
        async with streaming(mesh[0], group) as down, streaming(phone, group, PORT + 1) as up:
            got_down, got_up = await catches_up(inward, down), await catches_up(outward, up)
            await until(lambda: len(up) > 100)
            (server,) = (
                n for n in (1, 2) if lan_of(mesh[n])["server"] == lan_of(mesh[n])["address"]
            )
            got_down += await catches_up(inward, down)
            got_up += await catches_up(outward, up)
            assert each_once(got_down)
            assert each_once(got_up)
            mesh[server].kill()
            await catches_up(inward, down)
            await catches_up(outward, up)


async def test_a_node_defers_to_the_lans_own_querier(netns_mesh):
    mesh = netns_mesh(network(), start=False)
    sh(mesh[2], "ip address flush dev lan0; ip address add 192.168.5.200/24 dev lan0")
    for node in mesh:
        node.start()
    assert lan_of(mesh[2])["querier"] == "192.168.5.200"
    query = membership.query(membership.Query(parse("192.168.5.2"), None, 1, 125, 2))
    with mesh["phone"].socket(socket.AF_PACKET) as sock:
        sock.sendto(query, ("eth0", 0x0800, 0, 0, bytes.fromhex("01005e000001")))
    await until(lambda: lan_of(mesh[2])["querier"] == "192.168.5.2")
    with member(mesh["phone"], interface="eth0") as sink:
        async with streaming(mesh[0], GROUP) as sent:
            await catches_up(sink, sent)


async def test_a_static_join_serves_a_client_whose_reports_are_lost(netns_mesh):
    mesh = netns_mesh(network(node=[{"name": 2, "joins": GROUP}]))
    chain = "chain c { type filter hook output priority 0; ip protocol igmp drop; }"
    mesh["phone"].run("nft", f"table ip t {{ {chain}; }}")
    with member(mesh["phone"]) as sink:
        async with streaming(mesh[0], GROUP) as sent:
            await catches_up(sink, sent)


ACCESS_POINT = """
    ip link add br0 up type bridge; ip address add 192.168.5.1/24 dev br0
    ip netns add phone; ip link add ap0 up master br0 type veth peer eth0 netns phone
    ip -n phone link set eth0 up; ip -n phone address add 192.168.5.2/24 dev eth0
    ip -n phone route add default dev eth0
"""
HELLOS = f"for i in $(seq 300); do echo hello > /dev/udp/{GROUP}/{PORT}; sleep 0.1; done"


async def test_an_access_points_bridge_that_snoops_and_a_client_that_offloads_checksums(netns_mesh):
    mesh = netns_mesh("line:2", start=False)
    sh(mesh[1], ACCESS_POINT)
    mesh[0].start()
    mesh[1].start("--announce", "192.168.5.0/24")
    with member(mesh[0]) as sink:
        mesh[1].spawn("nsenter", "--net=/run/netns/phone", "bash", "-c", HELLOS)
        assert await receive(sink) == (b"hello\n", "192.168.5.2")


def test_an_uplink_is_no_lan(netns_mesh):
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 2}, "outside": {"gateways": [1]}})
    assert mesh[1].primectl("lans") == {"lans": []}


def test_a_lan_that_has_gone_is_not_offered_by_way_of_the_default_route(netns_mesh):
    node = netns_mesh(network(outside={"gateways": [2]}), start=False)[2]
    node.daemon = node.spawn("primed", "wlan0", "--announce", "192.168.5.0/24")
    node.wait_until_ready()
    assert node.primectl("status")["offers"] == ["192.168.5.0/24"]
    sh(node, "ip link del lan0")
    logged(node, "192.168.5.0/24 is not offered")
    assert sh(node, "cat /proc/sys/net/ipv4/conf/wan0/forwarding") == "0\n"
