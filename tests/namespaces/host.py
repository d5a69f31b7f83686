"""Looking at a node from its shell."""

from tests.sockets import wait_for

SYSTEM = """
    ip -br link; ip route show table all | sort; ip rule; ip neighbour show nud permanent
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


def as_nobody(*argv):
    """It keeps the right to read files, since the checkout may be in a private folder."""
    read = "+dac_read_search"
    switch = ("--reuid=65534", "--regid=65534", "--clear-groups")
    return ("setpriv", *switch, f"--inh-caps={read}", f"--ambient-caps={read}", *argv)


def drop_arp(node):
    chain = "add chain arp t c { type filter hook input priority 0; policy drop; }"
    node.run("nft", f"add table arp t; {chain}")
