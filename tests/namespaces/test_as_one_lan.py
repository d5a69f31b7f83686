"""What programs expect of a LAN: priorities, broadcasts, and finding the hosts by a scan."""

import os
import re
import socket

import pytest
import trio

from primed.packets import ip
from tests.namespaces.host import answered, counters, sh, system
from tests.namespaces.test_gateways import AWAY, line
from tests.sockets import (
    GROUP,
    PATIENCE,
    PORT,
    is_for_the_data_port,
    member,
    receive,
    receive_until,
    tap_on,
    udp,
    udp_for,
)

EF, MAVLINK, EVERYONE = 46, 14550, "255.255.255.255"


def with_key(tmp_path, keyed):
    (tmp_path / "key").write_text("ab" * 32)
    return ["--key-file", str(tmp_path / "key")] * keyed


@pytest.mark.parametrize(
    ("family", "protocol", "keyed"),
    [("ipv4", "prime", False), ("ipv6", "prime", True), ("ipv4", "flood", False)],
)
async def test_frames_have_the_dscp_of_the_packets_that_they_carry(
    netns_mesh, tmp_path, family, protocol, keyed
):
    mesh = netns_mesh(line(4, [3], 0, family=family), protocol=protocol, start=False)
    for node in mesh:
        node.start(*with_key(tmp_path, keyed))
    group = GROUP if family == "ipv4" else "ff05::1"
    marking = (
        (socket.IPPROTO_IP, socket.IP_TOS)
        if family == "ipv4"
        else (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)
    )
    tap = trio.socket.from_stdlib_socket(tap_on(mesh[3]))
    outside = udp_for(mesh["outside"], group, PORT)
    with (
        tap,
        outside,
        member(mesh[3], group),
        udp_for(mesh[0], group) as source,
        trio.fail_after(PATIENCE),
    ):
        for to, dscp in ((group, EF), (group, 0), (AWAY[family], EF), (AWAY[family], 8)):
            source.setsockopt(*marking, dscp << 2)
            mark, marks = os.urandom(16), []
            while len(marks) < 3:
                await source.sendto(mark, (to, PORT))
                with trio.move_on_after(0.05):
                    while packet := (await tap.recv(1 << 16))[14:]:
                        if mark in packet and is_for_the_data_port(packet):
                            marks.append(ip.dscp(packet))
            assert set(marks) == {dscp}


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
async def test_broadcasts_to_a_listed_port_reach_every_node_once(netns_mesh, tmp_path, keyed):
    mesh = netns_mesh("ring:5", start=False)
    before = system(mesh[0])
    for node in mesh:
        node.start("--set", f"broadcast_ports=[{MAVLINK}, 7]", *with_key(tmp_path, keyed))
    sinks = [udp(node, MAVLINK) for node in mesh]
    with udp(mesh[0]) as source, udp(mesh[1], PORT) as near, udp(mesh[2], PORT) as far:
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        await source.sendto(large := os.urandom(4000), ("10.0.255.255", PORT))
        sent = [b"subnet", b"everyone", os.urandom(4000), b"last"]
        for datagram, to in zip(sent, ["10.0.255.255", EVERYONE] * 2, strict=True):
            await source.sendto(datagram, (to, MAVLINK))
            for sink in sinks:
                assert await receive(sink) == (datagram, mesh[0].address)
        assert (await receive(near))[0] == large
        await source.sendto(b"unicast", (mesh[2].address, PORT))
        assert await receive_until(far, b"unicast") == [b"unicast"]
        with pytest.raises(OSError, match="unreachable"):  # as without the daemon
            await source.sendto(b"other", (EVERYONE, PORT))
        if keyed:  # a stranger's plain broadcast is dropped
            mesh[1].stop()
            near.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            await near.sendto(b"forged", ("10.0.255.255", MAVLINK))
            await near.sendto(b"unicast", (mesh[0].address, MAVLINK))
            assert await receive_until(sinks[0], b"unicast") == [b"unicast"]
    for sink in sinks:
        sink.close()
    assert (mesh[0].stop(), system(mesh[0])) == (0, before)


@pytest.mark.parametrize("scanner", ["fping", pytest.param("nmap", marks=pytest.mark.slow)])
def test_a_scan_finds_every_node_and_other_flows_start_meanwhile(netns_mesh, scanner):
    mesh = netns_mesh("grid:3x4", start=False)
    addresses = [f"10.0.0.{1 + 22 * number}" for number in range(12)]
    for node, address in zip(mesh, addresses, strict=True):
        sh(node, f"ip address flush dev wlan0; ip address add {address}/24 dev wlan0")
        node.start()
    argv = ["fping", "-aqg"] if scanner == "fping" else ["nmap", "-n", "-sn"]
    scan = mesh[0].spawn(*argv, "10.0.0.0/24")
    assert answered(mesh[0], addresses[-1]) == answered(mesh[3], addresses[8]) == 3
    scan.wait(120)
    assert set(re.findall(r"10\.0\.0\.\d+", scan.stdout)) == set(addresses)
    assert counters(mesh[0])["requests_sent"] < 2 * 254
