"""Traffic that troubles other mesh daemons, against the real kernel."""

import os
import re
import socket
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP, UDP

from tests.namespaces.host import counters, logged, pings, sh
from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    has_joined,
    member,
    receive,
    receive_until,
    streaming,
    udp,
    until,
    wait_for,
)


@pytest.mark.slow
async def test_a_scan_of_the_prefix_is_bounded_and_a_running_flow_goes_on(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    mesh[0].daemon = mesh[0].spawn("env", "primed", "wlan0")  # not forked: we measure its memory
    mesh[0].wait_until_ready()
    mesh[1].start()
    mesh[2].start()
    with udp(mesh[2], PORT) as sink, udp(mesh[0]) as scanner:
        async with streaming(mesh[0], mesh[2].address) as sent:
            await catches_up(sink, sent)
            for third in range(1, 255):
                for fourth in range(256):
                    await scanner.sendto(b"anyone?", (f"10.0.{third}.{fourth}", 9))
                if third % 16 == 0:
                    await catches_up(sink, sent)
    logged(mesh[0], "shedding load at the limit")
    assert mesh[0].daemon.stderr.count("\n") < 20
    assert counters(mesh[0])["destinations_refused"] > 0
    peak = Path(f"/proc/{mesh[0].daemon.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    assert int(peak) < 80 << 10


async def test_packets_cross_a_node_with_a_smaller_mtu_or_draw_the_right_error(netns_mesh):
    mesh = netns_mesh("line:4")
    sh(mesh[2], "ip link set wlan0 mtu 1300")
    wait_for(lambda: mesh[2].daemon.stderr.count("routing") == 2)
    with member(mesh[3]) as group, udp(mesh[3], PORT + 1) as host, udp(mesh[0]) as source:
        await until(lambda: has_joined(mesh[3]))
        for size in (1472, 1472, 8000, 1300, 1):
            await source.sendto(datagram := os.urandom(size), (GROUP, PORT))
            assert (await receive(group))[0] == datagram

        pings(mesh[0], mesh[3])
        refused = mesh[0].run("ping", "-c1", "-W5", "-Mdo", "-s1472", mesh[3].address, check=False)
        assert re.search(r"mtu ?= ?1300", refused.stdout + refused.stderr)
        await source.sendto(datagram := os.urandom(8000), (mesh[3].address, PORT + 1))
        assert (await receive(host))[0] == datagram


def test_no_redirect_is_obeyed(netns_mesh):
    mesh = netns_mesh("ring:4")
    pings(mesh[0], mesh[2])
    for neighbor in (1, 3):
        pings(mesh[0], mesh[neighbor])
    for sender, better in ((1, 3), (3, 1)):
        quoted = IP(src="10.0.0.1", dst="10.0.0.3") / ICMP()
        with mesh[sender].socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as raw:
            redirect = ICMP(type=5, code=1, gw=mesh[better].address) / quoted
            raw.sendto(bytes(redirect), ("10.0.0.1", 0))
    wait_for(lambda: sh(mesh[0], "nstat -asz IcmpInRedirects").split()[2] == "2")
    assert "redirected" not in sh(mesh[0], "ip route get 10.0.0.3")


ETHERNET = """
    ip link add eth0 up type veth peer name lan; ip link set lan up
    ip address add 192.0.2.2/24 dev eth0; ip route add default via 192.0.2.1
    ip neighbour add 192.0.2.1 lladdr 02:00:00:00:77:77 dev eth0
"""


async def test_ethernet_keeps_the_default_route_and_its_own_multicast(netns_mesh):
    mesh = netns_mesh("line:3")
    for node in (mesh[0], mesh[2]):
        sh(node, ETHERNET)
    with (
        mesh[0].socket(socket.AF_PACKET, socket.SOCK_DGRAM) as cable,
        member(mesh[2]) as anywhere,
        member(mesh[2], "239.9.9.9", "192.0.2.2", PORT + 1),
        udp(mesh[0]) as source,
        udp(mesh[0], address="192.0.2.2") as wired,
    ):
        cable.bind(("lan", 0x0800))
        cable.settimeout(20)
        await until(lambda: has_joined(mesh[2]))
        assert not has_joined(mesh[2], "239.9.9.9")
        await wired.sendto(b"group on the cable", (GROUP, PORT))
        await source.sendto(b"mesh", (GROUP, PORT))
        await source.sendto(b"default route", ("198.51.100.1", PORT))
        assert await receive_until(anywhere, b"mesh") == [b"mesh"]
        on_cable = [IP(cable.recv(2000))[UDP].load for _ in range(2)]
    assert on_cable == [b"group on the cable", b"default route"]


async def test_ttl_1_multicast_is_answered_at_once_by_unicast_to_a_cold_address(netns_mesh):
    mesh = netns_mesh("line:4")
    with member(mesh[3]) as responder, udp(mesh[0], 5000) as asker:
        await until(lambda: has_joined(mesh[3]))
        await asker.sendto(b"who is there?", (GROUP, PORT))
        _, sender = await receive(responder)
        await responder.sendto(b"I am", (sender, 5000))
        assert await receive(asker) == (b"I am", mesh[3].address)


async def test_mdns_on_a_ring_reaches_each_node_once_and_is_not_echoed(netns_mesh):
    mesh, mdns = netns_mesh("ring:5", start=False), "224.0.0.251"
    for node in mesh:
        node.start("--set", f"groups=224.0.0.0/4,{mdns}")
    sockets = [member(node, mdns, node.address) for node in mesh]
    await until(lambda: all(has_joined(node, mdns) for node in mesh))
    sockets[0].setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    for text in (b"one", b"two", b"three", b"four"):
        await sockets[0].sendto(text, (mdns, PORT))
        for sock in sockets[1:]:
            assert (await receive(sock))[0] == text
    async with streaming(mesh[2], mdns):  # so that any further copy would have come by now
        following = [(await receive(sock))[0] for sock in sockets]
    for sock in sockets:
        sock.close()
    assert [text for text in following if not text.isdigit()] == []


async def test_a_neighbour_cannot_send_as_this_node(netns_mesh):
    mesh = netns_mesh("line:2")
    mesh[1].stop()
    with (
        udp(mesh[0], PORT) as sink,
        mesh[1].socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw,
    ):
        for source in ("10.0.0.1", "10.0.0.2"):
            packet = IP(src=source, dst="10.0.0.1") / UDP(sport=9, dport=PORT) / source
            raw.sendto(bytes(packet), ("10.0.0.1", 0))
        assert await receive(sink) == (b"10.0.0.2", "10.0.0.2")
