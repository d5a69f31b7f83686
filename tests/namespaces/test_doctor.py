"""Each cure is run as it is printed. The radio's own checks are in tests/vm."""

import subprocess

import pytest

from tests.namespaces.host import answered, cure, findings, pings, sh
from tests.sockets import wait_for


def test_a_healthy_node_has_no_problem_with_its_daemon_up_or_down(netns_mesh):
    node = netns_mesh("line:2")[0]
    assert "ok       neighbours in range: 1" in node.run("primectl", "doctor").stdout
    node.stop()
    assert "note     primed is not running" in node.run("primectl", "doctor").stdout


DOCKER = """
    {0} -P FORWARD DROP; {0} -N DOCKER-USER; {0} -A FORWARD -j DOCKER-USER
    {0} -A FORWARD -i docker0 ! -o docker0 -j ACCEPT; {0} -A FORWARD ! -i wlan0 -j ACCEPT
    {0} -A INPUT -i wlan0 -j ACCEPT
"""
NFT = "nft 'add table inet t; add chain inet t c {{ type filter hook {} priority 0; {} }}'"
FIREWALLS = {
    "docker": DOCKER.format("iptables-nft"),
    "docker, legacy": DOCKER.format("iptables-legacy"),
    "nftables": NFT.format("forward", "policy drop;"),
    "a last rule": NFT.format("forward", "") + "; nft add rule inet t c counter reject",
    "input": NFT.format("input", "policy drop;") + "; nft add rule inet t c udp dport 53 accept",
}


# These have no policy of dropping, so only a packet that is sent through them shows what they do.
RULES = {
    "in a chain of its own": NFT.format("forward", "")
    + "; nft 'add chain inet t mine; add rule inet t mine ip ttl > 9 drop'"
    + "; nft add rule inet t c jump mine",
    "a kill switch": NFT.format("output", "") + "; nft add rule inet t c oifname != lo reject",
    "before routing": "iptables-nft -t raw -A PREROUTING -i wlan0 -j DROP",
}
CULPRITS = {
    "docker, legacy": "legacy iptables",
    "a last rule": "reject` in `inet t c`",
    "in a chain of its own": "`ip ttl > 9 drop` in `inet t mine`",
    "a kill switch": "so wlan0 reaches no neighbour",
    "before routing": "in `ip raw PREROUTING`",
}


@pytest.mark.parametrize(
    ("firewall", "running"),
    [*((f, True) for f in FIREWALLS | RULES), *((f, False) for f in FIREWALLS)],
)
def test_a_firewall_that_drops_is_named_and_its_cure_works(netns_mesh, firewall, running):
    mesh = netns_mesh("line:3")
    if "legacy" in firewall and mesh[1].run("iptables-legacy", "-L", check=False).returncode:
        pytest.skip("this kernel has no legacy iptables, or does not offer it to users")
    sh(mesh[1], (FIREWALLS | RULES)[firewall])
    # The first packet rides in a request, but the kernel must forward its answer.
    assert mesh[0].run("ping", "-c1", "-W1", "10.0.0.3", check=False).returncode
    if not running:
        mesh[1].stop()
    assert ((running and CULPRITS.get(firewall)) or "policy is DROP") in cure(mesh[1], "firewall")
    if not running:
        mesh[1].start()
    assert findings(mesh[1]) == []
    pings(mesh[0], mesh[2])
    if firewall == "a kill switch":  # its own unicast needs an exception too
        assert answered(mesh[1], mesh[2].address) == 3


def test_what_a_dead_daemon_and_a_bare_interface_need(netns_mesh):
    node = netns_mesh("line:1")[0]
    node.kill()
    assert "swallow traffic" in cure(node, "leftovers")
    sh(node, "ip link set wlan0 down; ip address flush dev wlan0")
    assert "is down" in cure(node, "interface")
    assert "no IPv4 address" in cure(node, "interface")
    assert findings(node) == []
    assert "no interface wlan9" in findings(node, "wlan9")[0]["message"]
    sh(node, "ip link add eth0 type veth peer name lan; ip address add 10.0.0.200/25 dev eth0")
    assert "overlaps 10.0.0.128/25 on eth0" in findings(node)[0]["message"]


@pytest.mark.parametrize("options", [["-C/run/wpa_supplicant"], ["-c/dev/null"]], ids=str)
def test_wpa_supplicant_is_found_in_its_own_namespace_alone(netns_mesh, options):
    mesh = netns_mesh("line:2", start=False)
    supplicant = mesh[0].spawn("wpa_supplicant", "-Dwired", "-i", "wlan0", *options)
    wait_for(lambda: "Successfully initialized" in supplicant.stdout and findings(mesh[0]))
    assert findings(mesh[1]) == []
    assert "wpa_supplicant holds wlan0" in cure(mesh[0], "manager")
    try:
        supplicant.wait(20)
    except subprocess.TimeoutExpired:
        pytest.fail("the cure did not end it")


@pytest.mark.parametrize(("state", "problems"), [("30 (disconnected)", 1), ("10 (unmanaged)", 0)])
def test_network_manager_is_asked(netns_mesh, tmp_path, state, problems):
    """A stand-in: installing the real one would take over a developer's own network."""
    node = netns_mesh("line:1", start=False)[0]
    (tmp_path / "nmcli").write_text(f"#!/bin/sh\necho '{state}'\n")
    (tmp_path / "nmcli").chmod(0o755)
    path = sh(node, "echo $PATH").strip()
    cures = [f["cure"] for f in findings(node, before=("env", f"PATH={tmp_path}:{path}"))]
    assert cures == ["nmcli device set wlan0 managed no"] * problems


def test_a_twin_anywhere_in_the_mesh_and_a_neighbour_with_a_key_are_found(netns_mesh, tmp_path):
    mesh = netns_mesh("line:5", start=False)
    sh(mesh[3], "ip address flush dev wlan0; ip address add 10.0.0.1/16 dev wlan0")
    mesh[4].run("primectl", "keygen", tmp_path / "key")
    for node in mesh:
        node.start(*["--key-file", str(tmp_path / "key")] * (node is mesh[4]))
    wait_for(lambda: [finding["check"] for finding in findings(mesh[0])] == ["address"])
    assert "from nodes without a key" in findings(mesh[4])[0]["message"]
