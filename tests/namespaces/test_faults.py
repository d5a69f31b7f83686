"""Faults from the field, against the real kernel."""

from pathlib import Path

import pytest
import trio

from tests.namespaces.host import logged, pings, sh, system
from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    member,
    streaming,
    udp,
    until,
    wait_for,
)

# The medium's end of wlan0 cannot be made again, so the radio in these tests is a device on it.
MAKE = """
    ip address flush dev wlan0; ip link set wlan0 address 02:00:00:00:99:99
    ip link add radio link wlan0 address {mac} up type macvlan
    ip address add {address}/16 dev radio
"""
AWAY_AND_BACK = {
    "no interface radio": ("ip link del radio", MAKE),
    "radio is down": ("ip link set radio down", "ip link set radio up"),
    "radio has no carrier": ("ip link set wlan0 down", "ip link set wlan0 up"),
    "radio has no IPv4": ("ip address flush dev radio", "ip address add {address}/16 dev radio"),
}


@pytest.mark.parametrize("reason", AWAY_AND_BACK)
async def test_the_daemon_says_why_it_waits_and_routes_again(netns_mesh, reason):
    mesh = netns_mesh("line:3", start=False)
    relay, (away, back) = mesh[1], AWAY_AND_BACK[reason]
    names = {"address": relay.address, "mac": sh(relay, "cat /sys/class/net/wlan0/address").strip()}
    mesh[0].start(wait=False)
    mesh[2].start(wait=False)
    relay.daemon = relay.spawn("primed", "radio")
    logged(relay, "waiting, because there is no interface radio; choose from lo, wlan0")
    sh(relay, MAKE.format(**names))
    for node in mesh:
        node.wait_until_ready()
    with udp(mesh[2], PORT + 1) as host, member(mesh[2]) as group:
        async with (
            streaming(mesh[0], mesh[2].address, PORT + 1, rate=10) as to_host,
            streaming(mesh[0], GROUP, rate=10) as to_group,
        ):
            await catches_up(host, to_host)
            said = len(relay.daemon.stderr)
            sh(relay, away)
            await until(lambda: reason in relay.daemon.stderr[said:])
            status = relay.run("primectl", "status", check=False)
            assert (status.returncode, reason in status.stderr) == (1, True)
            sh(relay, back.format(**names))
            await catches_up(host, to_host)
            await catches_up(group, to_group)
    assert relay.stop() == 0
    assert sh(relay, "ip route show proto 67; tc filter show dev radio egress") == ""


def test_a_new_address_is_followed_and_a_renamed_radio_is_left_clean(netns_mesh):
    mesh = netns_mesh("line:3")
    node = mesh[2]
    sh(node, "ip address flush dev wlan0; ip address add 10.0.0.99/16 dev wlan0")
    mesh[0].run("ping", "-c1", "-w20", "10.0.0.99")
    sh(node, "ip link set wlan0 down; ip link set wlan0 name other")
    logged(node, "there is no interface wlan0")
    wait_for(
        lambda: (
            sh(
                node,
                "tc filter show dev other egress; cat /proc/sys/net/ipv4/conf/other/forwarding",
            )
            == "0\n"
        )
    )


OURS = """
    ip route show proto 67; ip neighbour show dev wlan0 | grep -c lladdr || true
    (tc filter show dev wlan0 egress; tc filter show dev prime0 ingress) | grep -c match || true
    nft list tables; cat /proc/sys/net/ipv4/conf/wlan0/forwarding
"""
VANDALISM = [
    "ip route flush proto 67",
    "ip route replace 10.0.0.3 via 10.0.0.1 dev wlan0 onlink proto 67 metric 6740",
    "ip neighbour flush dev wlan0",
    "tc filter del dev wlan0 egress",
    "tc qdisc del dev wlan0 clsact; tc qdisc del dev prime0 clsact",
    "nft flush ruleset",
    "ip neighbour flush dev wlan0 nud permanent",
    "sysctl net.ipv4.conf.wlan0.forwarding=0",
    "ip link set prime0 down",
]


async def test_what_others_flush_comes_back_without_any_traffic(netns_mesh):
    mesh = netns_mesh(
        {"topology": {"kind": "line", "nodes": 3}, "parameters": {"period": 100}}, start=False
    )
    relay = mesh[1]
    before = system(relay)
    for node in mesh:
        node.start()
    pings(mesh[0], mesh[2])
    wait_for(lambda: "10.0.0.3 via 10.0.0.3" in sh(relay, OURS))  # a first packet needs no route
    whole = sh(relay, OURS)
    for script in VANDALISM:
        sh(relay, script)
        wait_for(lambda: sh(relay, OURS) == whole)
    assert "something changed our routes" in relay.daemon.stderr

    sh(relay, "ip link del prime0")
    wait_for(lambda: relay.daemon.stderr.count("routing") == 2)
    with member(mesh[2]) as sink:
        async with streaming(relay, GROUP) as sent:
            await catches_up(sink, sent)
    assert relay.stop() == 0
    assert system(relay) == before


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
@pytest.mark.slow
async def test_a_clock_that_is_a_day_behind_or_steps_makes_no_difference(
    netns_mesh, tmp_path, keyed
):
    mesh = netns_mesh("line:3", start=False)
    clock, key = tmp_path / "clock", tmp_path / "key"
    key.write_text("ab" * 32)
    for node in mesh:
        node.start(*["--key-file", str(key)] * keyed)
    library = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))
    faked = ["env", f"LD_PRELOAD={library}", f"FAKETIME_TIMESTAMP_FILE={clock}"]
    faked += ["FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1"]
    clock.write_text("-1d")
    assert int(mesh[0].run(*faked, "date", "+%s").stdout) < int(sh(mesh[0], "date +%s")) - 86_000
    with udp(mesh[2], PORT + 1) as host, member(mesh[2]) as group:
        async with (
            streaming(mesh[0], mesh[2].address, PORT + 1, rate=10) as to_host,
            streaming(mesh[0], GROUP, rate=10) as to_group,
        ):
            for node in (mesh[1], mesh[2]):  # a relay, and the destination that is also the core
                await catches_up(group, to_group)
                node.stop()
                node.daemon = node.spawn(*faked, *node.daemon.argv)
                await trio.to_thread.run_sync(node.wait_until_ready)
            for step in ("-1d", "+400d", "-3000d"):
                clock.write_text(step)
                await catches_up(host, to_host)
                await catches_up(group, to_group)


async def test_a_next_hop_changes_with_no_moment_without_a_route(netns_mesh):
    mesh = netns_mesh(
        {"topology": {"kind": "line", "nodes": 3}, "parameters": {"period": 1, "probe_retry": 5}}
    )
    with udp(mesh[2], PORT) as sink:
        async with streaming(mesh[0], mesh[2].address) as sent:
            await catches_up(sink, sent)
            monitor = mesh[0].spawn("stdbuf", "-oL", "ip", "monitor", "route")
            await until(
                lambda: (
                    sh(mesh[0], "ip route add 192.0.2.1 dev lo; ip route del 192.0.2.1")
                    or monitor.stdout
                )
            )
            mesh.link(0, 2)
            await until(lambda: "10.0.0.3 via 10.0.0.3" in monitor.stdout)
    assert "Deleted 10.0.0.3" not in monitor.stdout


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
@pytest.mark.parametrize("twin", [1, 2], ids=["neighbours", "two hops apart"])
def test_two_nodes_with_one_address_both_report_it(netns_mesh, tmp_path, twin, keyed):
    mesh = netns_mesh(f"line:{twin + 1}", start=False)
    (tmp_path / "key").write_text("ab" * 32)
    sh(mesh[twin], "ip address flush dev wlan0; ip address add 10.0.0.1/16 dev wlan0")
    for node in mesh:
        node.start(*["--key-file", str(tmp_path / "key")] * keyed)
    mesh[0].spawn("ping", "-i0.2", "-w30", "10.0.0.9")
    for node in (mesh[0], mesh[twin]):
        logged(node, "ERROR another node has our address 10.0.0.1")


def test_a_first_start_is_silent_and_a_later_one_says_that_it_is_back(netns_mesh):
    mesh = netns_mesh("line:2")
    assert mesh[0].primectl("status")["tables"]["neighbors"] == 0
    pings(mesh[0], mesh[1])
    mesh[1].stop()
    sniffer = mesh[0].spawn("primectl", "sniff")
    wait_for(lambda: sniffer.stderr)
    mesh[1].start()
    wait_for(lambda: "flags=join+claim" in sniffer.stdout)
