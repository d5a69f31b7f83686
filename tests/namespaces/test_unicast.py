import hashlib
import os
import signal
import socket

import trio
from scapy.layers.inet import ICMP, IP

from tests.namespaces.host import drop_arp
from tests.sockets import (
    GROUP,
    PATIENCE,
    PORT,
    catches_up,
    member,
    receive,
    receive_until,
    streaming,
    udp,
    until,
)


async def test_without_the_daemon_nothing_crosses_two_hops(netns_mesh):
    mesh = netns_mesh("line:3", protocol="none")
    mesh[0].run("ping", "-c1", "-W5", mesh[1].address)
    assert mesh[0].run("ping", "-c1", "-W1", mesh[2].address, check=False).returncode == 1

    with (
        member(mesh[1], interface=mesh[1].address) as near,
        member(mesh[2], interface=mesh[2].address) as far,
        udp(mesh[0], address=mesh[0].address) as first,
        udp(mesh[1], address=mesh[1].address) as second,
    ):
        first.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 9)
        await first.sendto(b"from two hops", (GROUP, PORT))
        await receive(near)
        await second.sendto(b"from one hop", (GROUP, PORT))
        assert await receive_until(far, b"from one hop") == [b"from one hop"]


def test_ping_crosses_four_hops_and_loses_not_even_the_first_packet(netns_mesh):
    mesh = netns_mesh("line:5")
    output = mesh[0].run("ping", "-c20", "-i0.02", "-W5", mesh[4].address).stdout
    assert "20 received, 0% packet loss" in output
    assert "DUP" not in output
    assert "Redirect" not in output
    assert (
        f"via {mesh[1].address} dev wlan0"
        in mesh[0].run("ip", "route", "get", mesh[4].address).stdout
    )


async def test_the_kernel_forwards_tcp_while_the_relays_daemons_are_frozen(netns_mesh):
    patient = {"probe_retry": 30, "period": 30}
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 4}, "parameters": patient})
    payload = os.urandom(4 << 20)
    tcp = (socket.AF_INET, socket.SOCK_STREAM)
    with (
        trio.fail_after(PATIENCE),
        trio.socket.from_stdlib_socket(mesh[3].socket(*tcp)) as listener,
        trio.socket.from_stdlib_socket(mesh[0].socket(*tcp)) as client,
    ):
        await listener.bind(("0.0.0.0", PORT))
        listener.listen()
        await client.connect((mesh[3].address, PORT))
        server, (peer, _) = await listener.accept()
        for relay in (1, 2):
            mesh[relay].daemon.send_signal(signal.SIGSTOP)
        received = bytearray()
        async with trio.SocketStream(server) as stream, trio.open_nursery() as nursery:
            nursery.start_soon(trio.SocketStream(client).send_all, payload)
            while len(received) < len(payload):
                received += await stream.receive_some()
    assert peer == mesh[0].address
    assert hashlib.sha256(received).digest() == hashlib.sha256(payload).digest()


async def test_a_silent_break_is_repaired(netns_mesh):
    mesh = netns_mesh("ring:7")
    with udp(mesh[3], PORT) as sink:
        async with streaming(mesh[0], mesh[3].address) as sent:
            await catches_up(sink, sent)
            await until(lambda: next_hop(mesh[0], mesh[3]) == mesh[1].address)
            mesh.cut(1, 2)
            received = await catches_up(sink, sent)
            assert next_hop(mesh[0], mesh[3]) == mesh[6].address
    assert len(set(received)) == len(received)


def next_hop(node, destination):
    routes = node.primectl("routes")["routes"]
    return next((r["next_hop"] for r in routes if r["destination"] == destination.address), None)


async def test_full_size_and_fragmented_first_packets_arrive(netns_mesh):
    mesh = netns_mesh("line:4")
    mesh[0].run("ping", "-c1", "-W5", "-Mdo", "-s1472", mesh[3].address)
    datagram = os.urandom(8000)
    with udp(mesh[0], PORT) as sink, udp(mesh[2]) as source:
        await source.sendto(datagram, (mesh[0].address, PORT))
        assert await receive(sink) == (datagram, mesh[2].address)


def test_a_first_packet_goes_no_farther_than_its_ttl(netns_mesh):
    mesh = netns_mesh("line:3")
    output = mesh[0].run("ping", "-c1", "-W5", "-t1", mesh[2].address, check=False).stdout
    assert f"From {mesh[1].address} icmp_seq=1 Time to live exceeded" in output


def test_strict_reverse_path_filtering_is_no_obstacle(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    for node in mesh:
        node.run("sysctl", "net.ipv4.conf.all.rp_filter=1", "net.ipv4.conf.wlan0.rp_filter=1")
        node.start()
    assert "3 received" in mesh[0].run("ping", "-c3", "-i0.1", "-W5", mesh[2].address).stdout


def test_neighbours_are_known_without_arp(netns_mesh):
    mesh = netns_mesh("line:3")
    for node in mesh:
        drop_arp(node)
    assert "3 received" in mesh[0].run("ping", "-c3", "-i0.1", "-W5", mesh[2].address).stdout


async def test_a_packet_for_an_absent_host_comes_back_as_unreachable(netns_mesh):
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 2}, "parameters": {"hold_time": 0.3}})
    raw = mesh[0].socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    with trio.socket.from_stdlib_socket(raw) as errors, udp(mesh[0]) as source:
        await source.sendto(b"odd", ("10.0.9.9", PORT))
        error = IP((await receive(errors))[0])[ICMP]
    assert (error.type, error.code, error.payload.dst) == (3, 1, "10.0.9.9")
    checksum, error.chksum = error.chksum, None
    assert ICMP(bytes(error)).chksum == checksum


async def test_a_subnet_broadcast_starts_no_search(netns_mesh):
    mesh = netns_mesh("line:2")
    with udp(mesh[0]) as source, udp(mesh[1], PORT) as sink:
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        await source.sendto(b"all", ("10.0.255.255", PORT))
        await receive(sink)
    mesh[0].run("ping", "-c1", "-w9", mesh[1].address)
    assert [r["destination"] for r in mesh[0].primectl("routes")["routes"]] == [mesh[1].address]
