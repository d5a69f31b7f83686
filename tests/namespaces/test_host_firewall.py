"""What the daemon lets into the host's other networks, and how it lives with a saved firewall."""

import pytest

from tests.namespaces.host import Behind, add_chain, answered, findings, logged, pings, sh, system
from tests.sockets import wait_for

BOTH = {"topology": {"kind": "line", "nodes": 2}, "families": "ipv4, ipv6"}
FORWARDING = "sysctl net.ipv4.ip_forward={0} net.ipv6.conf.all.forwarding={0}"


@pytest.fixture
def laptop(netns_mesh):
    """A node with two wired networks, and a stranger in range who routes everything through it."""
    node, stranger = netns_mesh(BOTH, start=False)
    sh(
        stranger,
        f"ip route add default via {node.address}; ip route add default via {node.address6}",
    )
    return (
        node,
        stranger,
        Behind(node, "eth0", "192.0.2", "fd02"),
        Behind(node, "eth1", "192.168.5", "fd05"),
    )


def gets_through(sender, to):
    """How many of one IPv4 and one IPv6 packet arrive."""
    before = to.received()
    for address in (to.address, to.address6):
        answered(sender, address, count=1, wait=0.5)
    return to.received() - before


def test_a_stranger_gets_only_to_what_is_announced(laptop, tmp_path):
    node, stranger, office, clients = laptop
    (settings := tmp_path / "primed.toml").write_text("")
    node.start("-c", str(settings))
    assert gets_through(stranger, office) == gets_through(stranger, clients) == 0
    settings.write_text('announce = ["192.168.5.0/24", "fd05::/64"]')
    node.primectl("reload")
    assert gets_through(stranger, clients) == 2
    assert gets_through(stranger, office) == gets_through(clients, office) == 0
    assert gets_through(office, clients) == 0


def test_a_gateway_does_not_join_its_own_networks_to_each_other(laptop):
    node, stranger, office, clients = laptop
    sh(
        node,
        f"ip route add default via {office.address}; ip route add default via {office.address6}",
    )
    node.start("--announce", "0.0.0.0/0", "--announce", "::/0")
    assert gets_through(stranger, office) == 2
    assert gets_through(office, clients) == gets_through(clients, office) == 0


@pytest.mark.parametrize("when", ["before", "after", "after a crash"])
def test_a_host_that_forwards_goes_on_doing_so(laptop, when):
    node, stranger, office, clients = laptop
    if when == "before":
        sh(node, FORWARDING.format(1))
    node.start()
    if when == "after a crash":
        node.kill()
    sh(node, FORWARDING.format(1))
    if when == "after a crash":
        node.start()
    wait_for(lambda: gets_through(stranger, office) == 2)
    assert gets_through(office, clients) == 2
    node.stop()
    assert gets_through(stranger, office) == 2


def test_what_a_bridge_passes_among_its_ports_is_not_restricted(laptop):
    node, stranger, office, clients = laptop
    if node.run("sysctl", "net.bridge.bridge-nf-call-iptables=1", check=False).returncode:
        pytest.skip("this kernel has no br_netfilter")
    sh(node, "ip link add br0 up type bridge; ip address flush dev eth0")
    sh(node, "ip link set eth0 master br0; ip link set eth1 master br0")
    sh(node, f"ip address add 192.0.2.1/24 dev br0; ip route add default via {office.address}")
    sh(clients, "ip address add 192.0.2.3/24 dev eth0")
    node.start("--announce", "0.0.0.0/0")
    pings(clients, office)
    assert gets_through(stranger, office) == 1


def test_the_cure_for_a_gateways_firewall_opens_only_its_uplink(laptop):
    node, stranger, office, clients = laptop
    sh(node, f"ip route add default via {office.address}; {FORWARDING.format(1)}")
    sh(node, "iptables-nft -P FORWARD DROP; ip6tables-nft -P FORWARD DROP")
    node.start("--announce", "0.0.0.0/0", "--set", "families=ipv4")
    stranger.start()
    for finding in findings(node):
        sh(node, finding["cure"])
    pings(stranger, office)
    assert gets_through(stranger, clients) == answered(office, stranger.address, wait=0.5) == 0


def test_a_host_that_stops_forwarding_is_closed_again(laptop):
    node, stranger, office, _ = laptop
    sh(node, FORWARDING.format(1))
    node.start()
    sh(node, FORWARDING.format(0))
    logged(node, "something changed our sysctls")
    assert gets_through(stranger, office) == 0


def test_a_ruleset_that_was_saved_while_the_daemon_ran_loads_at_any_time(netns_mesh, tmp_path):
    scenario = BOTH | {"lan": [{"prefix": "192.168.5.0/24", "nodes": [0], "clients": ["phone"]}]}
    mesh, rebooted = netns_mesh(scenario, start=False), netns_mesh("line:1", start=False)[0]
    node, saved, key = mesh[0], tmp_path / "nftables.conf", tmp_path / "key"
    key.write_text("ab" * 32)
    add_chain(node, "input", "tcp dport 23 drop")
    before = system(node)
    everything = (
        "--key-file",
        str(key),
        "--set",
        "broadcast_ports=14550",
        "--set",
        "reach=0.0.0.0/0,::/0",
    )
    for each in mesh:
        each.start(*everything)
    for address in (mesh[1].address, mesh[1].address6):
        node.spawn("ping", "-i0.01", "-w20", address)  # so that the sets are not empty
        pings(node, address)
    saved.write_text("flush ruleset\n" + sh(node, "nft list ruleset"))

    node.run("nft", "-f", saved)
    assert sh(node, "nft list ruleset").count("chain arriving") == 2
    pings(mesh[1], node)
    node.stop()
    assert system(node) == before

    sh(rebooted, f"ip link set wlan0 down name not-there-yet; nft -f {saved}")
    assert sh(rebooted, "nft list tables") == "table inet t\n"

    saved.write_text(saved.read_text().replace("flags owner", ""))  # as an older nft saves it
    node.run("nft", "-f", saved)
    node.start(*everything)
    assert sh(node, "nft list ruleset").count("chain arriving") == 2
    pings(mesh[1], node)
