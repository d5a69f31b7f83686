"""The scapy layers, held against what real daemons send and take."""

import json
import os
from collections import Counter

import msgspec
import pytest
from scapy.all import ICMP, IP, UDP, defragment, rdpcap

from primed import layers
from primed.protocol.addresses import text
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.gateways import messages
from primed.protocol.prime.messages import codec
from tests.namespaces.host import pings, sh
from tests.sockets import GROUP, catches_up, member, streaming, wait_for


def comparable(value):
    if isinstance(value, tuple | list):
        return [comparable(item) for item in value]
    return text(value) if isinstance(value, bytes) else value


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
async def test_the_layers_and_the_daemon_agree_on_captured_traffic(netns_mesh, tmp_path, keyed):
    mesh = netns_mesh("line:3", start=False, pcap=True, logs=tmp_path)
    key = os.urandom(32)
    (tmp_path / "key").write_text(key.hex())
    for node in mesh:
        node.start(*["--key-file", str(tmp_path / "key")] * keyed)
    pings(mesh[0], mesh[2], "-s1472")
    with member(mesh[2]) as sink:
        async with streaming(mesh[0], GROUP) as sent:
            await catches_up(sink, sent)
            await catches_up(sink, sent)
    shown = sh(mesh[0], f"primectl sniff -r {tmp_path}/1.pcap")
    mesh.close()

    kinds = Counter()
    for packet in defragment(rdpcap(str(tmp_path / "1.pcap"))):
        if UDP not in packet or packet[UDP].dport not in (6740, 6741):
            continue
        layer = IP(bytes(packet[IP]))[UDP].payload
        datagram = layer.original
        layer.clear_cache()
        if keyed:
            sealed = seal.unseal([key], bytes(map(int, packet[IP].src.split("."))), datagram)
            assert (layer.counter, layer.tags) == (sealed.counter, sealed.tags)
            kinds[type(layer.content).__name__] += 1
            if sealed.handshake:
                continue
            layer, datagram = layer.content, sealed.content
        expected = codec().decode(datagram)
        assert bytes(layer) == datagram
        for ours, theirs in zip(layer.messages, expected.messages, strict=True):
            kinds[type(ours).__name__] += 1
            fields = msgspec.structs.asdict(theirs)
            if cargo := fields.pop("cargo", None):
                assert bytes(ours.cargo.packet) == cargo.packet
            assert {f: comparable(getattr(ours, f)) for f in fields} == {
                name: comparable(value) for name, value in fields.items()
            }
    assert kinds.keys() >= {"Request", "Announcement", "Probe", "Ack", "Data"}
    assert ("Handshake" in kinds) == keyed
    mark = " sealed" * keyed
    assert f"10.0.0.1 > all{mark} request source=10.0.0.1" in shown
    assert "ICMP 10.0.0.1 > 10.0.0.3 echo-request" in shown  # from two fragments


def test_a_crafted_frame_is_taken_by_a_daemon_and_seen_by_a_live_sniff(netns_mesh):
    mesh = netns_mesh("line:2")
    mesh[1].stop()
    sniffer = mesh[0].spawn("primectl", "sniff", "--json", "-c2")
    wait_for(lambda: "listening on wlan0" in sniffer.stderr)
    echo = layers.Cargo(packet=IP(src="10.0.0.2", dst="10.0.0.1") / ICMP(id=7))
    frame = layers.Frame(
        boot=1,
        messages=[
            layers.Announcement(destination="10.0.0.2", sequence=1),
            layers.Request(source="10.0.0.2", destination="10.0.0.1", horizon=1, cargo=echo),
        ],
    )
    with mesh[1].socket() as sock:
        sock.sendto(b"\x94\x01\x01 nonsense", ("10.0.0.1", 6740))
        sock.sendto(bytes(frame), ("10.0.0.1", 6740))
    assert sniffer.wait(20) == 0
    bad, good = (json.loads(line)["frame"] for line in sniffer.stdout.splitlines())
    assert (bad["kind"], [m["kind"] for m in good["messages"]]) == (
        "malformed",
        ["announcement", "request"],
    )
    wait_for(lambda: sh(mesh[1], "nstat -asz IcmpInEchoReps").split()[2] == "1")


def test_sniff_shows_ipv6_and_control_payloads_tunnels_and_beacons(netns_mesh, tmp_path):
    scenario = {
        "topology": {"kind": "line", "nodes": 2},
        "families": "ipv6",
        "outside": {"gateways": [1]},
        "lan": [{"prefix": "fd05::/64", "nodes": [0]}],
        "node": [{"name": 0, "reach": "::/0"}],
    }
    mesh = netns_mesh(scenario, pcap=True, logs=tmp_path)
    live = mesh[0].spawn("primectl", "sniff")
    wait_for(lambda: live.stderr)
    pings(mesh[0], "2001:db8:7::7", "-s1452")
    wait_for(lambda: "fd00::1 > fd00::2 tunnelled" in live.stdout)  # from two fragments
    wait_for(lambda: "beacon" in sh(mesh[0], f"primectl sniff -r {tmp_path}/0.pcap"))
    assert "fe80::ff:fe00:1 > all request source=fd00::1" in live.stdout
    assert "(offer spans=[['::', 0, 0]] distance=8" in live.stdout
    ask = layers.Frame() / layers.Data(cargo=layers.Cargo(packet=layers.Ask(wanted=[["::", 0]])))
    (data,) = codec().decode(bytes(ask)).messages
    assert messages.read(data.cargo.packet) == messages.Ask(0, (messages.Span(bytes(16), 0),))
