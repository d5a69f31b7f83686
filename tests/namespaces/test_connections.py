"""Connections through a gateway last, whatever is on the path."""

import socket

import pytest
import trio

from tests.namespaces.host import add_chain, answered, findings, pings, sh
from tests.namespaces.test_gateways import AWAY, FAMILIES, UPLINKS, line
from tests.sockets import PATIENCE, PORT, echo_over_tcp, family_of, until

STATEFUL = """nft -f - <<'END'
table inet t {
    chain input {
        type filter hook input priority 0; policy drop;
        meta l4proto ipv6-icmp accept; udp dport { 6740, 6741 } accept
        ct state vmap { invalid : drop, established : accept, related : accept }
        tcp flags syn accept
    }
    chain forward {
        type filter hook forward priority 0; policy drop;
        ct state vmap { invalid : drop, established : accept, related : accept }
        iifname "wlan0" accept
    }
}
END"""
DEAF_TO_ICMP = "icmp type destination-unreachable drop; icmpv6 type packet-too-big drop"


@FAMILIES
async def test_tcp_crosses_a_stateful_firewall_on_every_node(netns_mesh, family):
    mesh = netns_mesh(line(4, [3], 0, family=family), start=False)
    for node in mesh:
        sh(node, STATEFUL)
        node.start()
    await echo_over_tcp(mesh[0], mesh[3], mesh[3].address)
    await echo_over_tcp(mesh[0], mesh["outside"], mesh["outside"].address)
    assert findings(mesh[1]) == []


@FAMILIES
@pytest.mark.parametrize(
    "mtus", [(1500, 1300, 1500, 1500), (1500, 1500, 1280, 1400), (1300, 1500, 1500, 1500)], ids=str
)
async def test_large_packets_cross_any_mix_of_mtus(netns_mesh, mtus, family):
    mesh = netns_mesh(line(4, [3], 0, family=family), start=False)
    for node, mtu in zip(mesh, mtus, strict=True):
        sh(node, f"ip link set wlan0 mtu {mtu}")
        node.start()
    if family == "ipv4":  # in IPv6, the outside host loses one answer as it learns the MTU
        assert answered(mesh[0], AWAY[family], "-s1400") == 3
    pings(mesh[0], AWAY[family], "-s1400")
    add_chain(mesh["outside"], "input", DEAF_TO_ICMP)
    sh(mesh["outside"], "ip route flush cache; ip -6 route flush cache")
    await echo_over_tcp(mesh[0], mesh["outside"], mesh["outside"].address)


@pytest.mark.parametrize(("end", "family"), [("stop", "ipv4"), ("kill", "ipv4"), ("stop", "ipv6")])
async def test_tcp_keeps_its_gateway_when_the_senders_daemon_restarts(netns_mesh, end, family):
    mesh, (far, near) = netns_mesh(line(5, [0, 4], 3, family=family), start=False), UPLINKS[family]
    sender, away = mesh[3], AWAY[family]
    for number in range(4):
        mesh[number].start()

    def tcp(node):
        return trio.socket.from_stdlib_socket(node.socket(family_of(away), socket.SOCK_STREAM))

    with (
        tcp(mesh["outside"]) as listener,
        tcp(sender) as old,
        tcp(sender) as new,
        trio.fail_after(2 * PATIENCE),
    ):
        await listener.bind((mesh["outside"].address, PORT))
        listener.listen()
        await old.connect(listener.getsockname())
        server, (uplink, *_) = await listener.accept()
        with server:
            assert uplink == far
            mesh[4].start("--set", "greet=true")
            await until(lambda: len(sender.primectl("prefixes")["prefixes"]) == 2)
            getattr(sender, end)()
            await old.send(b"meanwhile")
            sender.start()
            assert await server.recv(100) == b"meanwhile"
            await server.send(b"back")
            assert await old.recv(100) == b"back"
        await new.connect(listener.getsockname())
        server, (uplink, *_) = await listener.accept()
        with server:
            assert uplink == near
