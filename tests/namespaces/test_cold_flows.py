"""A flow that has no route yet looks like any other to NAT, the firewall and bound sockets."""

import socket

import pytest

from tests.namespaces.host import Behind, add_chain, answered, cure, findings, pings, sh
from tests.namespaces.test_gateways import AWAY, FAMILIES, line
from tests.sockets import PORT, receive, udp_for, wait_for

MASQUERADES = {
    "as docker's": "iifname docker0 oifname != docker0 masquerade",
    "by the radio's name": "oifname wlan0 masquerade",
}
UPLINK = """
    ip link add eth0 up type veth peer other; ip link set other up
    ip address add 192.0.2.2/24 dev eth0; ip route add default via 192.0.2.1
"""


@FAMILIES
@pytest.mark.parametrize("rule", MASQUERADES)
def test_a_container_is_answered_from_its_first_packet(netns_mesh, rule, family):
    mesh = netns_mesh(line(4, [3], 0, family=family), start=False)
    container = Behind(mesh[0], "docker0", "172.17.0", "fd17")
    sh(mesh[0], UPLINK + "sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
    add_chain(mesh[0], "postrouting", MASQUERADES[rule], "nat", 100)
    for node in mesh:
        node.start()
    assert answered(container, mesh[2].address, count=8) == 8
    assert answered(container, AWAY[family], count=8) == 8
    absent = mesh[0].address.replace("0.0.1", "0.0.99").replace("::1", "::99")
    assert "nreachable" in container.run("ping", "-c1", "-w20", absent, check=False).stdout


@pytest.mark.slow
def test_with_two_radios_a_containers_flow_keeps_a_fixed_source(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    node, container = mesh[0], Behind(mesh[0], "docker0", "172.17.0", "fd17")
    sh(node, "ip link add wlan1 up type veth peer other; ip link set other up")
    sh(node, "ip address add 10.0.0.101/16 dev wlan1; sysctl net.ipv4.ip_forward=1")
    rule = "iifname docker0 oifname { wlan0, wlan1 } snat ip to 10.0.0.101"
    add_chain(node, "postrouting", rule, "nat", 99)
    add_chain(mesh[2], "input", "ip saddr != 10.0.0.101 icmp type echo-request drop")
    node.spawn("primed", "wlan1", "wlan0")
    for other in (mesh[1], mesh[2]):
        other.start()
    wait_for(lambda: node.run("primectl", "status", check=False).returncode == 0)
    assert answered(container, mesh[2].address, count=8) == 8


@FAMILIES
def test_the_firewall_sees_each_packet_leave_once_and_by_the_radio(netns_mesh, family):
    mesh = netns_mesh(line(4, [3], 0, family=family))
    echo = "icmp type echo-request" if family == "ipv4" else "icmpv6 type echo-request"
    rules = f"{echo} ct state new,established oifname wlan0 counter accept; {echo} drop"
    add_chain(mesh[0], "output", rules)
    assert answered(mesh[0], mesh[2].address, "-l8", count=8) == 8
    assert answered(mesh[0], AWAY[family], "-l8", count=8) == 8
    assert "packets 16 " in sh(mesh[0], "nft list table inet t")


@FAMILIES
async def test_a_socket_that_is_bound_to_the_radio_opens_a_flow(netns_mesh, family):
    mesh = netns_mesh(line(4, [3], 0, family=family))
    for node, address in ((mesh[3], mesh[3].address), (mesh["outside"], AWAY[family])):
        with udp_for(node, address, PORT) as sink, udp_for(mesh[0], address) as source:
            source.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
            await source.sendto(b"bound", (address, PORT))
            assert (await receive(sink))[0] == b"bound"


def test_a_socket_may_be_bound_to_the_radio_that_the_route_does_not_use(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    sh(mesh[0], "ip link add wlan1 up type veth peer other; ip link set other up")
    sh(mesh[0], "ip address add 10.0.0.1/16 dev wlan1")
    for node in mesh:
        node.start(*["wlan1"] * (node is mesh[0]))
    mesh[0].run("ping", "-c3", "-i0.1", "-W0.1", "-Iwlan1", mesh[2].address, check=False)
    pings(mesh[0], mesh[2])
    assert sh(mesh[2], "nstat -asz IcmpInEchos").split()[2] == "4"


@FAMILIES
def test_a_strict_reverse_path_rule_passes_the_mesh_and_is_named_where_it_cannot(
    netns_mesh, family
):
    mesh = netns_mesh(line(4, [3], 0, family=family))
    for node in mesh:
        add_chain(node, "prerouting", "fib saddr . iif oif missing drop")
    assert answered(mesh[0], mesh[3].address) == 3
    assert findings(mesh[1]) == []  # nothing shows yet that the mesh has a gateway
    assert answered(mesh[0], AWAY[family], count=1, wait=1) == 0
    assert findings(mesh[0]) == []
    for relay in (mesh[1], mesh[2]):
        assert "`fib saddr . iif oif" in cure(relay, "firewall")
    pings(mesh[0], AWAY[family])
