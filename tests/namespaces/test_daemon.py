"""The daemon as its administrator sees it."""

import os
import re
import signal
import socket
from pathlib import Path

import pytest

from primed.protocol.addresses import parse
from primed.protocol.prime.messages import Data, codec
from primed.protocol.wire import Cargo
from tests.namespaces.host import system
from tests.sockets import wait_for


def add_someone_elses_things(node):
    node.run(
        "sh",
        "-ec",
        """
        ip route add 10.0.0.3 via 10.0.0.2; ip route add 192.0.2.0/24 dev wlan0 proto 67
        ip neighbour add 10.0.0.2 lladdr 02:00:00:00:00:02 dev wlan0 nud permanent
        tc qdisc add dev wlan0 clsact
        tc filter add dev wlan0 egress protocol ip prio 7 u32 match ip dst 192.0.2.1 flowid 1:1
        nft add table ip theirs; sysctl -q net.ipv4.conf.wlan0.rp_filter=1
        """,
    )


@pytest.mark.parametrize("shared", [False, True], ids=["alone", "beside others"])
@pytest.mark.parametrize("end", ["SIGTERM", "SIGINT", "SIGKILL, cleanup", "SIGKILL, restart"])
def test_the_system_is_put_back_as_it_was(netns_mesh, end, shared):
    mesh = netns_mesh("line:2", start=False)
    node = mesh[0]
    if shared:
        add_someone_elses_things(node)
    before = system(node)
    mesh[1].start(wait=False)
    node.start()
    node.run("ping", "-c1", "-w10", mesh[1].address)
    assert system(node) != before

    if end.startswith("SIGKILL"):
        node.kill()
        assert system(node) != before
    if end == "SIGKILL, cleanup":
        node.run("primed", "--cleanup")
    elif end == "SIGKILL, restart":
        node.start()
        node.run("ping", "-c1", "-w10", mesh[1].address)
        assert node.stop() == 0
    else:
        assert node.daemon.stop(getattr(signal, end)) == 0
    assert system(node) == before


def test_each_failure_to_start_is_one_line_with_its_cure_and_leaves_nothing(netns_mesh):
    node = netns_mesh("line:1", start=False)[0]
    before = system(node)

    def refusal(*argv):
        done = node.run(*argv, check=False)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
        return done.stderr

    assert "cannot broadcast" in refusal("primed", "lo")
    for capability in ("net_admin", "net_raw"):
        without = ("setpriv", f"--bounding-set=-{capability}", f"--inh-caps=-{capability}")
        assert "run as root" in refusal(*without, "primed", "wlan0")
    no_tun = "mount -t tmpfs none /dev/net; exec primed wlan0"
    assert "modprobe -a tun" in refusal("unshare", "--mount", "sh", "-c", no_tun)
    with node.socket() as squatter:
        squatter.bind(("0.0.0.0", 6741))
        assert "UDP port 6741" in refusal("primed", "wlan0")
    assert "no daemon is ready" in refusal("primectl", "status")
    assert system(node) == before

    node.run("tc", "qdisc", "add", "dev", "wlan0", "ingress")
    before = system(node)
    assert "replace it with clsact" in refusal("primed", "wlan0")
    assert system(node) == before

    node.run("tc", "qdisc", "del", "dev", "wlan0", "ingress")
    node.start()
    assert "already running" in refusal("primed", "wlan0")
    assert "already running" in refusal("primed", "--cleanup")


def test_bad_datagrams_are_counted_and_routing_goes_on(netns_mesh):
    mesh = netns_mesh("line:3")
    mesh[0].stop()
    garbage = [b"", b"\x91" * 9000, b"\x94\x01\x01", b"\xc1" + os.urandom(1000)]
    # It claims to be for the relay, but the packet inside is addressed elsewhere.
    smuggled = Cargo(1, 0, b"\x45" + bytes(11) + parse("10.0.0.1") + parse("192.0.2.1"))
    data = Data(parse("10.0.0.1"), parse("10.0.0.2"), 9, smuggled)
    with mesh[0].socket() as sock:
        for port in (6740, 6741):
            for datagram in (*garbage, *codec().encode([data], 1, None, 1472)):
                sock.sendto(datagram, (mesh[1].address, port))

    def counted():
        counters = mesh[1].primectl("status")["counters"]
        return (counters["malformed"], counters["bad_packets"]) == (2 * len(garbage), 1)

    wait_for(counted)
    assert mesh[1].daemon.stderr.count("WARNING dropped a frame from 10.0.0.1") == 5  # of 8
    mesh[0].start()
    mesh[0].run("ping", "-c1", "-w10", mesh[2].address)


def test_the_ports_can_be_changed(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    for node in mesh:
        node.start("--set", "control_port=7000", "--set", "data_port=7001")
    mesh[0].run("ping", "-c1", "-w10", mesh[2].address)
    assert set(re.findall(r":(\d+) ", mesh[1].run("ss", "-Hlun").stdout)) == {"7000", "7001"}


def test_a_working_daemon_stays_under_50_mib_and_runs_no_commands(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    mesh[0].start()
    mesh[2].start()
    relay = mesh[1].spawn("env", "PATH=/nowhere", *mesh[0].daemon.argv)  # so not forked
    wait_for(
        lambda: mesh[0].run("ping", "-c1", "-W1", mesh[2].address, check=False).returncode == 0
    )
    status = Path(f"/proc/{relay.pid}/status").read_text()
    assert int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) < 50 * 1024


def test_contention_and_queue_length_come_from_the_interface(netns_mesh):
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 2}, "parameters": {"period": 0.5}})
    mesh[0].run("sh", "-c", "tc qdisc add dev wlan0 root tbf rate 1kbit burst 2k limit 99k")
    with mesh[0].socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for _ in range(30):  # a queue that takes four minutes to leave
            sock.sendto(bytes(1000), ("10.0.255.255", 9))

    def sensed():
        mesh[1].primectl("neighbors")  # readings are taken only while a neighbour is heard
        context = mesh[0].primectl("status")["context"]
        return context["queue"] > 1 and context["contention"] > 0

    wait_for(sensed)
