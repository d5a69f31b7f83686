import os
import signal
import socket
import sys

import pytest

from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    each_once,
    groups_of,
    has_joined,
    member,
    receive,
    receive_until,
    streaming,
    udp,
    until,
)

pytestmark = pytest.mark.usefixtures("path")
IP_MULTICAST_ALL = 49


@pytest.mark.parametrize("naming", ["nothing", "address", "interface"])
async def test_datagrams_of_any_size_arrive_once_with_the_senders_address(netns_mesh, naming):
    mesh = netns_mesh("ring:6")
    interface = "0.0.0.0" if naming == "nothing" else mesh[3].address
    with (
        member(mesh[3], interface=interface) as sink,
        member(mesh[0]) as echo,
        udp(mesh[0]) as source,
    ):
        if naming == "address":
            radio = socket.inet_aton(mesh[0].address)
            source.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, radio)
        elif naming == "interface":
            for sock in (source, sink):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
            sink.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
        assert source.getsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL) == 1
        await until(lambda: has_joined(mesh[3]))

        datagrams = [os.urandom(size) for size in (8000, 1472, 1, 0, 1473, 20_000, 100)]
        for datagram in datagrams:
            await source.sendto(datagram, (GROUP, PORT))
            assert await receive(sink) == (datagram, mesh[0].address)
        assert await receive_until(echo, datagrams[-1]) == datagrams  # the kernel's own loopback


async def test_joins_and_leaves_are_found_while_a_stream_runs(netns_mesh):
    mesh = netns_mesh("line:4")
    async with streaming(mesh[0], GROUP) as sent:
        await until(lambda: len(sent) > 10)
        with member(mesh[1]) as near:
            await catches_up(near, sent)
            await until(lambda: groups_of(mesh[0])[GROUP]["core"] == mesh[1].address)
            with member(mesh[3]) as far:
                await catches_up(far, sent)
                await until(lambda: groups_of(mesh[2])[GROUP]["children"] == [mesh[3].address])
            await until(lambda: not groups_of(mesh[2])[GROUP]["relay"])
            assert not has_joined(mesh[3])
            await catches_up(near, sent)


async def test_a_group_joined_before_the_daemon_started_is_served(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    with member(mesh[2], interface=mesh[2].address) as sink:
        for node in mesh:
            node.start()
        async with streaming(mesh[0], GROUP) as sent:
            first = await receive_until(sink, b"0")  # it rides in a request, and may be overtaken
            assert each_once(first + await catches_up(sink, sent))


async def test_the_stream_goes_on_after_a_break_and_after_the_core_is_killed(netns_mesh):
    mesh = netns_mesh("ring:6")
    with member(mesh[2]) as two, member(mesh[4]) as four:
        await until(lambda: has_joined(mesh[2]) and has_joined(mesh[4]))
        async with streaming(mesh[0], GROUP) as sent:
            received = {two: await catches_up(two, sent), four: await catches_up(four, sent)}
            await until(
                lambda: groups_of(mesh[0])[GROUP]["core"] == groups_of(mesh[2])[GROUP]["core"]
            )
            mesh.cut(0, 5)
            for sock in received:
                received[sock] += await catches_up(sock, sent)
            mesh.heal(0, 5)
            core, other = (2, four) if groups_of(mesh[2])[GROUP]["distance"] == 0 else (4, two)
            mesh[core].kill()
            received[other] += await catches_up(other, sent)
    assert all(len(set(numbers)) == len(numbers) for numbers in received.values())


async def test_ttl_0_stays_on_the_host_and_link_local_groups_stay_one_hop(netns_mesh):
    mesh = netns_mesh("line:3")
    mdns = "224.0.0.251"
    with member(mesh[2]) as far, member(mesh[1], mdns, mesh[1].address) as near:
        request = socket.inet_aton(mdns) + socket.inet_aton(mesh[2].address)
        far.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        await until(lambda: has_joined(mesh[2]))
        with udp(mesh[0], address=mesh[0].address) as source:
            for ttl, group, text in (
                (0, GROUP, b"host"),
                (255, mdns, b"link"),
                (1, GROUP, b"mesh"),
            ):
                source.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
                await source.sendto(text, (group, PORT))
        assert await receive_until(near, b"link") == [b"link"]
        assert await receive_until(far, b"mesh") == [b"mesh"]


async def test_only_the_configured_groups_are_carried(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    mdns = "224.0.0.251"
    for node in mesh:
        node.start("--set", f"groups={mdns}")
    with member(mesh[2], mdns) as far, udp(mesh[0], address=mesh[0].address) as source:
        request = socket.inet_aton(GROUP) + socket.inet_aton(mesh[2].address)
        far.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        await until(lambda: has_joined(mesh[2], mdns))
        await source.sendto(b"not carried", (GROUP, PORT))
        await source.sendto(b"carried", (mdns, PORT))
        assert await receive_until(far, b"carried") == [b"carried"]


async def test_a_join_is_found_even_if_a_burst_of_data_crowded_its_report_out(netns_mesh):
    node = netns_mesh("line:1")[0]
    node.run("sysctl", "net.ipv4.igmp_qrv=1", "net.ipv4.conf.wlan0.force_igmp_version=2")
    node.daemon.send_signal(signal.SIGSTOP)
    with udp(node) as source:
        for _ in range(1500):
            await source.sendto(b"burst", ("239.9.9.9", PORT))

    def dropped():
        return int(node.run("cat", "/sys/class/net/prime0/statistics/tx_dropped").stdout)

    before = dropped()
    with member(node):
        await until(lambda: dropped() > before)
        node.daemon.send_signal(signal.SIGCONT)
        await until(lambda: has_joined(node))


async def test_a_burst_that_leaves_in_batches_arrives_whole_and_in_order(netns_mesh):
    mesh = netns_mesh("line:3")
    with member(mesh[2]) as sink, udp(mesh[0]) as source:
        await until(lambda: has_joined(mesh[2]))
        async with streaming(mesh[0], GROUP) as sent:
            await until(lambda: groups_of(mesh[0]).get(GROUP, {}).get("core"))
            formed = len(sent) + 40  # until then packets may also be flooded, which keeps no order
            await until(lambda: len(sent) > formed)
            await catches_up(sink, sent)
        await source.sendto(b"start", (GROUP, PORT))
        await receive_until(sink, b"start")
        burst = [bytes([number]) * (100 if number % 9 else 3000) for number in range(1, 60)]
        mesh[0].daemon.send_signal(signal.SIGSTOP)
        for datagram in burst:
            await source.sendto(datagram, (GROUP, PORT))
        mesh[0].daemon.send_signal(signal.SIGCONT)
        assert await receive_until(sink, burst[-1]) == burst


async def test_overload_sheds_data_and_signalling_goes_on(netns_mesh):
    mesh = netns_mesh("line:3")
    load = (sys.executable, "-m", "netns_lab.bench.load")
    mesh[2].spawn(*load, "group-sink")
    source = mesh[0].spawn(*load, "group-source")
    shed = ("cat", "/sys/class/net/prime0/statistics/tx_dropped")
    await until(lambda: int(mesh[0].run(*shed).stdout))
    mesh[2].run("ping", "-c1", "-w10", mesh[0].address)  # a discovery, through all three
    assert source.wait(30) == 0


@pytest.mark.parametrize(
    "protocol", ["prime-2011", "carom", "camp", "lpbr", "odmrp", "puma", "flood"]
)
async def test_the_other_protocols_carry_real_traffic(netns_mesh, protocol):
    mesh = netns_mesh("line:3", protocol=protocol)
    if protocol != "puma":  # which has no unicast
        mesh[0].run("ping", "-c1", "-w10", mesh[2].address)
    with member(mesh[2]) as sink:
        async with streaming(mesh[0], GROUP) as sent:
            await catches_up(sink, sent)
    assert mesh[1].primectl("status")["protocol"] == protocol
