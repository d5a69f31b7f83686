"""IPv6, alone and beside IPv4."""

import re
import socket
import sys

import pytest
from scapy.layers.inet6 import ICMPv6ND_RA, ICMPv6ND_Redirect, IPv6
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from primed import layers
from tests.namespaces.host import logged, pings, sh, system
from tests.sockets import (
    PORT,
    catches_up,
    each_once,
    echo_over_tcp,
    has_joined,
    index_of,
    member,
    receive,
    receive_until,
    streaming,
    udp,
    until,
    wait_for,
)

GROUP = "ff05::1:3"


def line(nodes, families="ipv6", kind="line"):
    return {"topology": {"kind": kind, "nodes": nodes}, "families": families}


async def test_unicast_crosses_the_mesh_and_signalling_is_link_local(netns_mesh, tmp_path):
    mesh = netns_mesh(line(5), logs=tmp_path, pcap=True)
    assert "3 received" in mesh[0].run("ping", "-c3", "-i0.2", "-W5", mesh[4].address).stdout
    _, client = await echo_over_tcp(mesh[0], mesh[4], mesh[4].address)
    assert client == "fd00::1"
    assert "fd00::5 via fe80::ff:fe00:2 dev wlan0" in sh(mesh[0], "ip -6 route show proto 67")
    frames = rdpcap(str(tmp_path / "2.pcap"), count=400)
    ends = {(f[IPv6].src[:4], f[IPv6].dst[:4]) for f in frames if layers.Frame in f}
    assert ends == {("fe80", "ff02"), ("fe80", "fe80")}
    assert not any(ICMPv6ND_Redirect in frame for frame in frames)


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
async def test_both_families_route_at_once_and_survive_a_break(netns_mesh, tmp_path, keyed):
    mesh = netns_mesh(line(5, "ipv4, ipv6", "ring"), start=False)
    (tmp_path / "key").write_text("ab" * 32)
    for node in mesh:
        node.start(*["--key-file", str(tmp_path / "key")] * keyed)
    addresses = [i["address"] for i in mesh[2].primectl("status")["interfaces"]]
    assert addresses == ["10.0.0.3/16", "fd00::3/64"]
    for to in (mesh[2].address, mesh[2].address6, "239.1.1.1", GROUP):
        is_group = to in ("239.1.1.1", GROUP)
        sock = member(mesh[2], to) if is_group else udp(mesh[2], PORT, to)
        with sock:
            async with streaming(mesh[0], to) as sent:
                received = await catches_up(sock, sent)
                mesh.cut(1, 2)
                assert each_once(received + await catches_up(sock, sent))
                mesh.heal(1, 2)


async def test_mld_joins_are_found_and_link_scope_stays_one_hop_unless_listed(netns_mesh):
    mesh = netns_mesh(line(3), start=False)
    for node in mesh:
        node.start("--set", "groups=ff00::/8, ff02::fb")
    with member(mesh[2], GROUP) as sink, udp(mesh[0], 0, "::") as source:
        wait_for(lambda: has_joined(mesh[2], GROUP))
        for group in ("ff02::fb", "ff02::1:9", "ff12::8384"):
            request = socket.inet_pton(socket.AF_INET6, group) + bytes(4)
            sink.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
        wait_for(lambda: has_joined(mesh[2], "ff02::fb"))
        for group in ("ff02::1:9", "ff12::8384", "ff02::fb"):
            await source.sendto(group.encode(), (group, PORT, 0, index_of(mesh[0], "wlan0")))
        assert await receive_until(sink, b"ff02::fb") == [b"ff02::fb"]
        await source.sendto(bytes(8000), (GROUP, PORT))
        assert await receive(sink) == (bytes(8000), "fd00::1")
    await until(lambda: not has_joined(mesh[2], GROUP))


def test_neighbour_discovery_and_icmpv6_errors_work(netns_mesh):
    mesh = netns_mesh(line(4))
    assert "fe80::ff:fe00:3" in mesh[1].run("ping", "-c9", "-i0.1", "ff02::1%wlan0").stdout
    pings(mesh[0], "fe80::ff:fe00:2%wlan0")
    sh(mesh[1], "sysctl net.ipv6.conf.wlan0.accept_dad=1; ip address add fd00::1/64 dev wlan0")
    wait_for(lambda: "dadfailed" in sh(mesh[1], "ip address"))
    pings(mesh[0], mesh[3])
    assert "Hop limit" in mesh[0].run("ping", "-c3", "-t2", "-w5", "fd00::4", check=False).stdout
    assert (
        "Address unreachable" in mesh[0].run("ping", "-w20", "-c1", "fd00::99", check=False).stdout
    )


async def test_the_path_mtu_is_found_and_multicast_crosses_a_narrow_link(netns_mesh):
    mesh = netns_mesh(line(4), start=False)
    sh(mesh[2], "ip link set wlan0 mtu 1300")
    for node in mesh:
        node.start()
    pings(mesh[0], mesh[3])
    too_big = mesh[0].run("ping", "-c3", "-i0.2", "-s1452", "-Mdo", "fd00::4", check=False)
    assert re.search(r"mtu[=: ]+1300", too_big.stdout + too_big.stderr)
    await echo_over_tcp(mesh[0], mesh[3], "fd00::4")
    with member(mesh[3], GROUP) as sink, udp(mesh[0], 0, "::") as source:
        wait_for(lambda: has_joined(mesh[3], GROUP))
        for size in (1452, 8000, 1452):
            await source.sendto(bytes(size), (GROUP, PORT))
            assert len((await receive(sink))[0]) == size


def test_ipv6_comes_and_goes_beside_a_running_ipv4(netns_mesh):
    mesh = netns_mesh("line:3")
    pings(mesh[0], mesh[2])
    for number, node in enumerate(mesh, 1):
        enable = "sysctl net.ipv6.conf.wlan0.disable_ipv6=0"
        sh(node, f"{enable}; ip address add 2001:db8::{number}/64 dev wlan0")
    for node in mesh:
        logged(node, "routing 2001:db8::")
    pings(mesh[0], "2001:db8::3")
    sh(mesh[1], "ip address del 2001:db8::2/64 dev wlan0")
    wait_for(lambda: "prime6" not in sh(mesh[1], "ip link"))
    pings(mesh[0], mesh[2])
    assert mesh[1].daemon.stderr.count("routing 10.0.0.2") == 1


def test_the_default_route_from_a_router_stays_and_the_host_is_put_back(netns_mesh):
    node = netns_mesh(line(1, "ipv4, ipv6"), start=False)[0]
    sh(node, "ip link add eth0 up type veth peer router; ip link set router up")
    advertisement = (
        Ether(dst="33:33:00:00:00:01", src="02:00:00:00:09:09")
        / IPv6(src="fe80::9", dst="ff02::1")
        / ICMPv6ND_RA()
    )

    def has_default():
        with node.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
            sock.sendto(bytes(advertisement), ("router", 0))
        return "default via fe80::9" in sh(node, "ip -6 route")

    def without_times():
        return [row.partition(" expires")[0] for row in system(node).splitlines()]

    wait_for(has_default)
    wait_for(lambda: "tentative" not in sh(node, "ip address"))
    before = without_times()
    node.start()
    assert "default via fe80::9" in sh(node, "ip -6 route")
    node.kill()
    node.start()
    assert node.stop() == 0
    assert without_times() == before

    # What the daemon does on a kernel that has no `force_forwarding`.
    key = "sysctls.Key(families.IPV6, sysctls.ALL, 'forwarding')"
    for value in "10":
        script = (
            f"from primed.linux import families, sysctls; sysctls.write({key}, 'all', '{value}')"
        )
        node.run(sys.executable, "-c", script)
        assert (
            sh(node, "cd /proc/sys/net/ipv6/conf; cat all/forwarding eth0/forwarding")
            == f"{value}\n0\n"
        )
        assert "default via fe80::9" in sh(node, "ip -6 route")
    assert without_times() == before


def test_ipv6_can_be_left_alone(netns_mesh):
    node = netns_mesh(line(1, "ipv4, ipv6"), start=False)[0]
    node.start("--set", "families=IPv4")
    assert sh(node, "ip -6 route show table all proto 67") == ""
