"""The host's own rules and routes win, and the user is told where they stand in our way."""

import socket

import pytest

from tests.namespaces.host import answered, counters, cure, findings, logged, pings, sh, system
from tests.namespaces.test_cold_flows import UPLINK
from tests.namespaces.test_gateways import AWAY, FAMILIES, line
from tests.sockets import GROUP, PORT, member, receive, streaming, udp, until, wait_for

IP = {"ipv4": "ip -4", "ipv6": "ip -6"}
VPN = "ip tuntap add vpn0 mode tun; ip link set vpn0 up; ip address add 10.200.0.2/32 dev vpn0"
HOLD_OPEN = """
import fcntl, os, struct, time
fcntl.ioctl(os.open("/dev/net/tun", os.O_RDWR), 0x400454CA, struct.pack("16sH22x", b"vpn0", 0x1001))
time.sleep(300)
"""
# What wg-quick does as it starts and stops.
WG_UP = """
    {ip} route add default dev vpn0 table 51820
    {ip} rule add not fwmark 51820 table 51820; {ip} rule add table main suppress_prefixlength 0
"""
WG_DOWN = """
    {ip} rule delete table 51820
    while {ip} rule | grep -q "from all lookup main suppress_prefixlength 0"; do
        {ip} rule delete table main suppress_prefixlength 0
    done
"""


def with_a_vpn(node):
    """Nothing reads the tunnel, which has a carrier only while a program holds it open."""
    sh(node, VPN)
    node.spawn("python3", "-c", HOLD_OPEN)
    wait_for(lambda: "LOWER_UP" in sh(node, "ip link show vpn0"))


@FAMILIES
@pytest.mark.parametrize("first", ["the VPN", "the daemon"])
def test_a_full_tunnel_keeps_its_traffic_and_itself_uses_the_gateway(netns_mesh, first, family):
    mesh = netns_mesh(line(3, [2], 0, family=family), start=False)
    node, away = mesh[0], AWAY[family]
    with_a_vpn(node)
    if first == "the VPN":
        sh(node, WG_UP.format(ip=IP[family]))
    for each in mesh:
        each.start()
    if first == "the daemon":
        sh(node, WG_UP.format(ip=IP[family]))
    assert "dev vpn0" in sh(node, f"ip route get {away}")
    assert answered(node, away, wait=0.5) == counters(node)["tunnelled_out"] == 0
    pings(node, away, "-m51820")
    pings(node, mesh[2])
    logged(node, "which looks up table 51820, comes before `reach`")
    assert findings(node) == []
    sh(node, WG_DOWN.format(ip=IP[family]))
    pings(node, away)
    assert "something changed" not in node.daemon.stderr


@pytest.mark.parametrize("routes", [["0.0.0.0/1", "128.0.0.0/1"], ["default"]], ids=str)
def test_a_tunnel_with_routes_in_the_main_table_keeps_its_traffic_too(netns_mesh, routes):
    mesh = netns_mesh(
        line(2, [1], 0, more=[{"name": 0, "reach": "0.0.0.0/0, 198.18.0.1"}]), start=False
    )
    node = mesh[0]
    with_a_vpn(node)
    sh(node, "; ".join(f"ip route add {route} dev vpn0" for route in routes))
    before = system(node)
    for each in mesh:
        each.start()
    assert "dev vpn0" in sh(node, "ip route get 203.0.113.7")
    pings(node, "198.18.0.1")  # its server
    logged(node, "leads into the tunnel vpn0" if routes == ["default"] else "/1 to vpn0 comes")
    node.kill()
    node.run("primed", "--cleanup")
    assert system(node) == before


def test_a_vpn_that_sends_its_own_packets_to_the_main_table_uses_the_gateway(netns_mesh):
    mesh = netns_mesh(line(2, [1], 0))
    for rule in ("5210 fwmark 8 lookup main", "5250 fwmark 8 unreachable"):  # as Tailscale's
        sh(mesh[0], f"ip rule add priority {rule}")
    pings(mesh[0], AWAY["ipv4"], "-m8")
    sh(mesh[0], UPLINK + "ip rule add priority 100 lookup main")
    logged(mesh[0], "rule 100, which looks up table 254, comes before `reach`")


async def test_a_vpn_that_takes_listed_broadcasts_is_named_and_its_cure_works(netns_mesh):
    mesh = netns_mesh("line:3", start=False)
    with_a_vpn(mesh[0])
    sh(mesh[0], WG_UP.format(ip="ip"))
    for node in mesh:
        node.start("--set", f"broadcast_ports={PORT}")
    assert "table 51820" in cure(mesh[0], "multicast", status="note")
    assert multicast_notes(mesh[0]) == []
    with udp(mesh[0]) as source, udp(mesh[2], PORT) as sink:
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        await source.sendto(b"all", ("255.255.255.255", PORT))
        assert (await receive(sink))[0] == b"all"


TAKERS = {
    "a table": (
        "{ip} route add default dev eth0 table 52; {ip} rule add table 52 priority 5270",
        "rule 5270",
    ),
    "relayed packets": (
        "{ip} route add default dev eth0 table 7; {ip} rule add iif wlan0 table 7 priority 70",
        "rule 70",
    ),
    "a refusal": ("{ip} rule add to {far} prohibit priority 90", "rule 90 refuses"),
    "a black hole": ("{ip} route add blackhole {far}", "the route {far}"),
    "a route": ("{ip} route add {far} dev eth0", "the route {far}"),
}


@FAMILIES
@pytest.mark.parametrize("taker", TAKERS)
def test_what_takes_the_meshs_packets_is_named_and_its_cure_works(netns_mesh, taker, family):
    mesh = netns_mesh({"topology": {"kind": "line", "nodes": 3}, "families": family})
    script, name = (text.format(ip=IP[family], far=mesh[2].address) for text in TAKERS[taker])
    sh(mesh[1], UPLINK + script)
    logged(mesh[1], name)
    assert name in cure(mesh[1], "routes")
    assert findings(mesh[1]) == mesh[1].primectl("status")["troubles"] == []
    pings(mesh[0], mesh[2])


def test_a_radio_that_is_a_bridges_port_is_named_and_the_bridge_can_route(netns_mesh):
    mesh = netns_mesh("line:3")
    relay = mesh[1]
    sh(relay, "ip link add br0 up type bridge; ip link set wlan0 master br0")
    logged(relay, "wlan0 is a port of br0")
    relay.stop()
    assert "is a port of br0" in cure(relay, "interface", "wlan0")
    sh(relay, "ip address flush dev wlan0; ip link set wlan0 master br0")
    assert "is a port of br0" in findings(relay, "wlan0")[0]["message"]
    sh(relay, "ip address add 10.0.0.2/16 dev br0")
    relay.spawn("primed", "br0")
    pings(mesh[0], mesh[2])


def multicast_notes(node):
    return [note for note in findings(node, status="note") if note["check"] == "multicast"]


async def test_a_program_that_joined_on_the_wrong_interface_is_pointed_out(netns_mesh):
    mesh = netns_mesh("line:2", start=False)
    node = mesh[0]
    sh(node, UPLINK)
    with member(node):
        for each in mesh:
            each.start()
        logged(node, f"a program has joined {GROUP} on eth0")
        (note,) = multicast_notes(node)
        assert ("eth0" in note["message"], note["cure"]) == (
            True,
            "restart the program, or have it use wlan0",
        )
    assert multicast_notes(node) == []


async def test_the_users_multicast_route_is_kept_until_they_delete_it(netns_mesh):
    mesh = netns_mesh("line:2")
    node = mesh[0]
    sh(node, UPLINK + "ip route add 224.0.0.0/4 dev eth0")
    logged(node, "the route 224.0.0.0/4 gives multicast to eth0")
    assert "dev eth0" in sh(node, f"ip route get {GROUP}")
    assert "eth0" in cure(node, "multicast", status="note")
    await until(lambda: "dev wlan0" in sh(node, f"ip route get {GROUP}"))


async def test_sysctls_that_change_without_notice_come_back_while_there_is_traffic(netns_mesh):
    mesh = netns_mesh("line:3")
    names = "all/send_redirects wlan0/send_redirects wlan0/accept_redirects wlan0/accept_local"
    folder = "cd /proc/sys/net/ipv4/conf; "
    with udp(mesh[2], PORT) as sink:
        async with streaming(mesh[0], mesh[2].address, rate=10):
            await receive(sink)
            sh(mesh[1], folder + f"for f in {names}; do echo $((1 - $(cat $f))) >$f; done")
            await until(lambda: sh(mesh[1], folder + f"cat {names}").split() == list("0001"))
    logged(mesh[1], "something changed our sysctls")
