import signal
import socket

import pytest
from scapy.layers.inet import IP, UDP

from primed import layers
from tests.namespaces.host import counters, drop_arp, logged, pings, sh
from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    has_joined,
    member,
    receive_until,
    streaming,
    udp,
    until,
    wait_for,
)

PATIENT = "[parameters]\nprobe_retry = 5\n"  # so that a busy host breaks no link


@pytest.fixture
def keyed(netns_mesh, tmp_path):
    def start(shape, without=()):
        mesh = netns_mesh(shape, start=False)
        mesh[0].run("primectl", "keygen", tmp_path / "key")
        for number, node in enumerate(mesh):
            node.start(*["--key-file", str(tmp_path / "key")] * (number not in without))
        return mesh

    return start


async def test_with_a_key_the_first_packets_arrive_and_arp_is_not_needed(keyed):
    mesh = keyed("line:5")
    for node in mesh:
        drop_arp(node)
    assert "10 received" in sh(mesh[0], "ping -c10 -i0.05 -W9 -s1472 10.0.0.5")
    with member(mesh[0]) as sink, udp(mesh[4]) as source:
        await until(lambda: has_joined(mesh[0]))
        await source.sendto(b"first", (GROUP, PORT))
        assert await receive_until(sink, b"first") == [b"first"]


async def test_a_neighbour_without_the_key_gets_no_route_and_injects_no_multicast(keyed):
    mesh = keyed("line:3", without=[2])
    with (
        member(mesh[1]) as sink,
        udp(mesh[2]) as outsider,
        udp(mesh[0]) as source,
        udp(mesh[1]) as local,
    ):
        await until(lambda: has_joined(mesh[1]))
        await outsider.sendto(b"by its daemon", (GROUP, PORT))
        assert mesh[2].run("ping", "-c1", "-W1", "10.0.0.2", check=False).returncode
        logged(mesh[1], "dropped a frame from 10.0.0.3: its sender has no key")
        logged(mesh[2], "dropped a frame from 10.0.0.2: its sender has a key")
        mesh[2].stop()
        outsider.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
        for size in (9, 4000):
            await outsider.sendto(bytes(size), (GROUP, PORT))  # plain, straight onto the air
        await local.sendto(b"looped back", (GROUP, PORT))
        await source.sendto(b"carried", (GROUP, PORT))
        assert await receive_until(sink, b"carried") == [b"looped back", b"carried"]
    assert "10.0.0.3" not in sh(mesh[1], "ip route")


def test_a_replay_from_another_radio_diverts_nothing(keyed):
    mesh = keyed("ring:3", without=[2])
    mesh[2].stop()
    with mesh[2].socket(socket.AF_PACKET, socket.SOCK_DGRAM) as radio:
        radio.bind(("wlan0", 0x0800))
        radio.settimeout(20)
        pings(mesh[0], mesh[1])
        heard = next(p for p in iter(lambda: IP(radio.recv(2000)), None) if p.src == "10.0.0.1")
        assert layers.Sealed in heard
        del heard[UDP].chksum
        before = counters(mesh[1])["replayed"]
        radio.sendto(bytes(heard), ("wlan0", 0x0800, 0, 0, b"\xff" * 6))
    wait_for(lambda: counters(mesh[1])["replayed"] > before)
    assert "5 received" in sh(mesh[1], "ping -c5 -i0.3 -W9 10.0.0.1")


async def test_reloads_rotate_keys_and_change_settings_and_lose_no_packet(netns_mesh, tmp_path):
    mesh = netns_mesh("line:3", start=False)
    config, old, new = tmp_path / "primed.toml", "ab" * 32, "CD" * 32
    settings = 'key_file = "key"\n' + PATIENT
    config.write_text(settings)
    (tmp_path / "key").write_text(old)
    for node in mesh:
        node.start("-c", str(config))
    pings(mesh[0], mesh[2])
    with udp(mesh[2], PORT + 1) as host, member(mesh[2]) as group:
        async with (
            streaming(mesh[0], mesh[2].address, PORT + 1) as to_host,
            streaming(mesh[0], GROUP) as to_group,
        ):
            await catches_up(group, to_group)
            first, received = len(to_group), {host: [], group: []}
            for keys, text in (
                (f"{old}\n{new}", 'log_level = "debug"\n' + settings),
                (new, settings + "fastest_probe = 0.1\nmax_streams = 99"),
            ):
                (tmp_path / "key").write_text(keys)
                config.write_text(text)
                for node in mesh:
                    assert "keys" in node.primectl("reload")["changed"]
                    received[host] += await catches_up(host, to_host)
                    received[group] += await catches_up(group, to_group)
            last = len(to_group)
            for sock, sent in ((host, to_host), (group, to_group)):
                for _ in range(3):  # time for any that were overtaken
                    received[sock] += await catches_up(sock, sent)
    for numbers in received.values():
        late = sorted(number for number in map(int, numbers) if first <= number < last)
        assert late == list(range(first, last))
    assert counters(mesh[1])["wrong_key"] == 0
    assert "timeout 100ms" in sh(mesh[1], "nft list ruleset")


async def test_a_wrong_configuration_is_refused_and_a_right_one_applied(netns_mesh, tmp_path):
    mesh = netns_mesh("line:3", start=False)
    config = tmp_path / "primed.toml"
    config.write_text("")
    for node in mesh:
        node.start("-c", str(config))
    with mesh[0].socket() as squatter:
        squatter.bind(("0.0.0.0", 7000))
        for text, cause in (
            ("grups = []", "grups: unknown key"),
            ('key_file = "none"', "cannot read it"),
            ("data_port = 7000", "cannot bind UDP port 7000"),
        ):
            config.write_text(text)
            refused = mesh[0].run("primectl", "reload", check=False)
            assert (refused.returncode, cause in refused.stderr) == (1, True), refused.stderr
    pings(mesh[0], mesh[2])

    mdns = "224.0.0.251"
    with member(mesh[2], mdns, mesh[2].address) as sink, udp(mesh[0]) as source:
        config.write_text(f'groups = ["{mdns}"]')
        for node in mesh:
            assert node.run("primectl", "reload").stdout == "reloaded; changed: groups\n"
        await source.sendto(b"in place", (mdns, PORT))
        await receive_until(sink, b"in place")
        assert sh(mesh[0], "ip route show proto 67 dev wlan0 scope link").split()[0] == mdns

        config.write_text(f'groups = ["{mdns}"]\ndata_port = 7000')
        for node in mesh:
            node.daemon.send_signal(signal.SIGHUP)
        await until(lambda: all(node.daemon.stderr.count("routing") == 2 for node in mesh))
        await source.sendto(b"started again", (mdns, PORT))
        await receive_until(sink, b"started again")
    assert mesh[0].primectl("status")["ports"]["data"] == 7000


def test_a_waiting_daemon_refuses_a_taken_port_and_survives_an_odd_name(netns_mesh, tmp_path):
    node = netns_mesh("line:1", start=False)[0]
    config = tmp_path / "primed.toml"
    config.write_text("")
    sh(node, r"ip link add $(printf 'odd\377') type veth peer name even")
    node.daemon = node.spawn("primed", "radio", "-c", config)
    logged(node, "there is no interface radio")
    assert "no interface radio" in node.run("primectl", "status", check=False).stderr
    with node.socket() as squatter:
        squatter.bind(("0.0.0.0", 7000))
        config.write_text("data_port = 7000")
        assert "cannot bind UDP port 7000" in node.run("primectl", "reload", check=False).stderr
