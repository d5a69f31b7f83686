"""Looking at a node from its shell."""

import json
import re

import pytest

from tests.sockets import wait_for

SYSTEM = """
    ip -br link; ip route show table all | sort; ip rule; ip -6 rule
    ip neighbour show nud permanent
    nft list ruleset
    tc qdisc; tc filter show dev wlan0 egress; tc filter show dev wlan0 ingress
    grep -rs . /proc/sys/net/ipv4/conf /proc/sys/net/ipv6/conf | sort; find /run -type f
"""


def system(node):
    return node.run("sh", "-ec", SYSTEM).stdout


def sh(node, script):
    return node.run("sh", "-ec", script).stdout


def logged(node, text):
    wait_for(lambda: text in node.daemon.stderr)


def pings(node, other, *options):
    node.run("ping", "-c1", "-w20", "-i0.2", *options, getattr(other, "address", other))


def counters(node):
    return node.primectl("status")["counters"]


def needs_fast_path(node):
    state = node.primectl("status")["fast_path"]
    if not state["on"] and "refuses its programs" not in state["reason"]:
        pytest.skip(f"there is no fast path here: {state['reason']}")
    assert state == {"on": True, "reason": None}


def fast_packets(node):
    return counters(node).get("fast_packets", 0)


def as_nobody(*argv):
    """It keeps the right to read files, since the checkout may be in a private folder."""
    read = "+dac_read_search"
    switch = ("--reuid=65534", "--regid=65534", "--clear-groups")
    return ("setpriv", *switch, f"--inh-caps={read}", f"--ambient-caps={read}", *argv)


def drop_arp(node):
    chain = "add chain arp t c { type filter hook input priority 0; policy drop; }"
    node.run("nft", f"add table arp t; {chain}")


def findings(node, *argv, status="problem", before=()):
    done = node.run(*before, "primectl", "doctor", "--json", *argv, check=False)
    found = json.loads(done.stdout)["findings"]
    assert done.returncode == any(finding["status"] == "problem" for finding in found)
    return [finding for finding in found if finding["status"] == status]


def cure(node, check, *argv, status="problem"):
    """Run the cure of the only such finding, and return its message."""
    found = findings(node, *argv, status=status)
    (finding,) = (f for f in found if status == "problem" or f["check"] == check)
    assert finding["check"] == check
    sh(node, finding["cure"])
    return finding["message"]


def answered(node, address, *options, count=3, wait=5):
    """How many pings are answered."""
    argv = ("ping", f"-c{count}", "-i0.05", f"-W{wait}", *options, address)
    return int(re.search(r"(\d+) received", node.run(*argv, check=False).stdout)[1])


class Behind:
    """A plain host on a cable of a node's, as a container is. It has .2 and ::2, the node .1."""

    def __init__(self, node, interface, prefix, prefix6):
        self._node, self._process = (
            node,
            node.spawn("unshare", "-n", "sh", "-c", "echo $$; exec sleep 300"),
        )
        self._pid = wait_for(lambda: self._process.stdout.strip())
        self.address, self.address6 = f"{prefix}.2", f"{prefix6}::2"
        addresses = "ip address add {0}.{2}/24 dev {3}; ip address add {1}::{2}/64 dev {3} nodad"
        sh(node, f"ip link add {interface} type veth peer eth0 netns {self._pid}")
        sh(node, f"sysctl net.ipv6.conf.{interface}.accept_dad=0; ip link set {interface} up")
        sh(node, addresses.format(prefix, prefix6, 1, interface))
        sh(self, "sysctl net.ipv6.conf.eth0.accept_dad=0; ip link set eth0 up")
        sh(self, addresses.format(prefix, prefix6, 2, "eth0"))
        sh(self, f"ip route add default via {prefix}.1; ip route add default via {prefix6}::1")

    def run(self, *argv, **options):
        return self._node.run("nsenter", "-n", "-t", self._pid, *argv, **options)

    def received(self):
        """How many echo requests have reached it."""
        counts = sh(self, "nstat -asz IcmpInEchos Icmp6InEchos").split()
        return int(counts[2]) + int(counts[5])


def add_chain(node, hook, rules, kind="filter", priority=0):
    chain = f"type {kind} hook {hook} priority {priority}; {rules};"
    node.run("nft", f"add table inet t; add chain inet t {hook} {{ {chain} }}")
