"""What `tests.vm.arm` runs in the guest, which has the package and Python's standard library.

Three namespaces share a bridge. Those at the ends are isolated, so each hears only the middle one.
"""

import json
import platform
import struct
import subprocess
import sys
import time
from pathlib import Path

NODES = (1, 2, 3)
GROUPS = ("239.1.1.1", "ff05::1234")
PATIENCE = 300
KEY = "/run/key"

# Emulation makes a daemon some forty times slower to answer.
PARAMETERS = {"probe_retry": 2, "hop_time": 0.5, "election_wait": 2}
PARAMETERS |= {"hold_time": 9, "group_hold_time": 9}

# Each datagram fills the MTU, so the daemons have to fragment it.
SENDER = """
import socket, sys, time
six = ":" in sys.argv[1]
sock = socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM)
sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
for number in range(600):
    sock.sendto(number.to_bytes(2) * 720, (sys.argv[1], 5000))
    time.sleep(0.5)
"""

MEMBER = """
import socket, struct, sys
six = ":" in sys.argv[1]
sock = socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("", 5000))
group = socket.inet_pton(sock.family, sys.argv[1])
index = struct.pack("=i", socket.if_nametoindex("wlan0"))
if six:
    sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + index)
else:
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + bytes(4) + index)
heard = [sock.recv(2000) for _ in range(10)]
assert len(set(heard)) == 10, "a datagram came twice"
assert all(data == data[:2] * 720 for data in heard), "a datagram was damaged"
"""


def addresses(node):
    return f"10.0.0.{node}", f"fd00::{node}"


def inside(node, *argv):
    return ["ip", "netns", "exec", f"n{node}", *argv]


def run(node, *argv, check=True):
    done = subprocess.run(inside(node, *argv), capture_output=True, text=True, timeout=PATIENCE)
    assert not (check and done.returncode), f"{argv}: {done.stdout}{done.stderr}"
    return done


def ask(node, command):
    return json.loads(run(node, "primectl", command, "--json").stdout)


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)


def wire():
    script = "ip link add air up type bridge mcast_snooping 0\n"
    for node in NODES:
        four, six = addresses(node)
        script += f"""
            ip netns add n{node}
            ip link add port{node} up master air type veth peer wlan0 netns n{node}
            bridge link set dev port{node} isolated {"off" if node == 2 else "on"}
            ip -n n{node} address add {four}/24 dev wlan0
            ip -n n{node} address add {six}/64 dev wlan0 nodad
            ip -n n{node} link set lo up
            ip -n n{node} link set wlan0 up
        """
    subprocess.run(["sh", "-ec", script], check=True)
    for node in NODES:
        tentative = ("ip", "address", "show", "tentative")
        wait_for(lambda: not run(node, *tentative).stdout, "link-local addresses")  # noqa: B023


def host_state(node):
    script = """
        ip -o link | cut -d: -f2
        for family in -4 -6; do ip $family rule; ip $family route show table all; done
        tc qdisc
        grep . /proc/sys/net/ipv[46]/conf/wlan0/forwarding
    """
    return run(node, "sh", "-ec", script).stdout


def pings(address):
    return run(1, "ping", "-n", "-c1", "-W5", address, check=False)


def start(node):
    settings = [f"--set=parameters.{name}={value}" for name, value in PARAMETERS.items()]
    return subprocess.Popen(inside(node, "primed", "wlan0", "--key-file", KEY, *settings))


def check_ready(node, daemon):
    def ready():
        assert daemon.poll() is None, f"the daemon of node {node} has ended"
        done = run(node, "primectl", "status", "--json", check=False)
        assert "did not answer: [Errno" not in done.stderr, done.stderr
        return not done.returncode and len(json.loads(done.stdout)["interfaces"]) == 2

    wait_for(ready, f"the daemon of node {node}")
    assert ask(node, "status")["address"] == addresses(node)[0]


def check_unicast(address):
    wait_for(lambda: " ttl=63 " in pings(address).stdout, f"an answer from {address}")
    print(f"ok: ping crosses two hops to {address}")


def check_multicast(group):
    with subprocess.Popen(inside(1, sys.executable, "-c", SENDER, group)) as sender:
        try:
            run(3, sys.executable, "-c", MEMBER, group)
        finally:
            sender.terminate()
    print(f"ok: ten datagrams for {group} cross two hops, whole and once each")


def check_commands():
    assert "10.0.0.2" in run(2, "primectl", "status").stdout
    assert "primed_up 1.0" in run(2, "primectl", "metrics").stdout
    print(run(2, "primectl", "doctor").stdout)
    print("ok: status, metrics and doctor")


def main():
    debian = Path("/etc/debian_version").read_text().strip()
    print(f"Debian {debian}, Linux {platform.release()} on {platform.machine()}")
    print(f"Python {platform.python_version()}, {8 * struct.calcsize('P')} bits")
    wire()
    assert not pings("10.0.0.2").returncode
    assert pings("10.0.0.3").returncode, "the ends hear each other without a daemon"
    before = [host_state(node) for node in NODES]

    run(1, "primectl", "keygen", KEY)
    daemons = {node: start(node) for node in NODES}
    for node, daemon in daemons.items():
        check_ready(node, daemon)
    for address in addresses(3):
        check_unicast(address)
    for group in GROUPS:
        check_multicast(group)
    check_commands()

    for daemon in daemons.values():
        daemon.terminate()
    assert [daemon.wait(PATIENCE) for daemon in daemons.values()] == [0, 0, 0]
    after = [host_state(node) for node in NODES]
    assert after == before, (before, after)
    print("ok: the daemons exit with 0, and leave each host as it was")


if __name__ == "__main__":
    main()
