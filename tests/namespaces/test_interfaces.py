"""Several interfaces on one node."""

import pytest

from tests.namespaces.host import logged, pings, sh, system
from tests.sockets import (
    GROUP,
    PORT,
    catches_up,
    each_once,
    echo_over_tcp,
    member,
    streaming,
    udp,
    until,
    wait_for,
)

GROUPS = {"ipv4": GROUP, "ipv6": "ff05::1"}
FAMILIES = pytest.mark.parametrize("family", GROUPS)


def islands(family="ipv4"):
    """0 ~ 1 = 2 ~ 3, where only a cable joins 1 and 2."""
    return {
        "topology": {"kind": "links", "links": [[0, 1], [2, 3]]},
        "link": [{"between": [1, 2], "interface": "eth0"}],
        "families": family,
    }


def doubled(family="ipv4"):
    """A line of three whose second link is a radio and a cheaper cable."""
    return {
        "topology": {"kind": "line", "nodes": 3},
        "link": [{"between": [1, 2], "interface": "eth0"}],
        "node": [{"costs": {"eth0": 0.5}}],
        "families": family,
    }


def way(node, to):
    routes = node.primectl("routes")["routes"]
    return next((r["interface"] for r in routes if r["destination"] == to.address), None)


@FAMILIES
async def test_a_cable_joins_two_islands_and_members_may_name_either_interface(netns_mesh, family):
    mesh, group = netns_mesh(islands(family)), GROUPS[family]
    await echo_over_tcp(mesh[0], mesh[3], mesh[3].address)
    with (
        member(mesh[1], group, "eth0") as on_cable,
        member(mesh[2], group, "wlan0") as on_radio,
        member(mesh[3], group) as far,
    ):
        async with streaming(mesh[0], group) as sent:
            for sock in (on_cable, on_radio, far):
                assert each_once(await catches_up(sock, sent) + await catches_up(sock, sent))


FAULTS = {
    "silent": (lambda m: m.cut(1, 2, interface="eth0"), lambda m: m.heal(1, 2, interface="eth0")),
    "down": (
        lambda m: sh(m[2], "ip link set eth0 down"),
        lambda m: sh(m[2], "ip link set eth0 up"),
    ),
}


@FAMILIES
@pytest.mark.parametrize("fault", FAULTS)
async def test_two_links_to_one_neighbour_fail_over_and_back(netns_mesh, fault, family):
    mesh, (fail, mend) = netns_mesh(doubled(family)), FAULTS[fault]
    with udp(mesh[2], PORT + 1, mesh[2].address) as host, member(mesh[2], GROUPS[family]) as group:
        async with (
            streaming(mesh[0], mesh[2].address, PORT + 1) as to_host,
            streaming(mesh[0], GROUPS[family]) as to_group,
        ):
            received = []
            for change, expected in ((None, "eth0"), (fail, "wlan0"), (mend, "eth0")):
                if change:
                    change(mesh)
                await until(lambda expected=expected: way(mesh[1], mesh[2]) == expected)
                await catches_up(host, to_host)
                received += await catches_up(group, to_group)
    assert each_once(received)


@FAMILIES
async def test_programs_that_name_no_interface_outlast_the_first_going_down(netns_mesh, family):
    mesh, group = netns_mesh(doubled(family)), GROUPS[family]
    with member(mesh[2], group) as sink, member(mesh[0], group, port=PORT + 1) as back:
        async with (
            streaming(mesh[0], group) as sent,
            streaming(mesh[2], group, PORT + 1) as answers,
        ):
            await catches_up(sink, sent)
            sh(mesh[2], "ip link set wlan0 down")
            logged(mesh[2], "routing only in part, because wlan0 is down")
            await catches_up(sink, sent)
            await catches_up(back, answers)


async def test_an_interface_comes_and_goes_and_the_rest_go_on(netns_mesh):
    mesh = netns_mesh(islands(), start=False)
    node = mesh[2]
    mac = sh(node, "cat /sys/class/net/eth0/address").strip()
    sh(node, "ip address flush dev eth0; ip link set eth0 address 02:00:00:00:99:99")
    plug = f"ip link add usb0 link eth0 address {mac} up type macvlan"
    plug += "; ip address add 10.0.7.7/16 dev usb0"
    before = system(node)
    for other in (0, 1, 3):
        mesh[other].start()
    node.daemon = node.spawn("primed", "usb0", "wlan0")
    node.wait_until_ready()
    assert "there is no interface usb0" in node.primectl("status")["troubles"][0]
    for _ in range(2):
        pings(mesh[3], node)
        sh(node, plug)
        pings(mesh[0], mesh[3])
        pings(mesh[3], "10.0.7.7")
        sh(node, "ip link del usb0")
        wait_for(lambda: len(node.primectl("status")["interfaces"]) == 1)
    assert "has restarted" not in mesh[3].daemon.stderr
    assert (node.stop(), system(node)) == (0, before)


def test_an_interface_that_goes_while_it_is_being_taken_up_restarts_nothing(netns_mesh):
    node = netns_mesh("line:2", start=False)[0]
    node.daemon = node.spawn("primed", "wlan0", "usb0")
    node.wait_until_ready()
    plug = "ip link add usb0 link wlan0 up type macvlan; ip address add 10.0.7.7/16 dev usb0"
    # `ip` is running already, so that it goes the moment that the daemon has begun to change it.
    taken = "until read on </proc/sys/net/ipv4/conf/usb0/accept_local; [ $on = 1 ]; do :; done"
    for _ in range(5):
        sh(node, f"{plug}; ({taken}; echo link del usb0) | ip -batch -")
        wait_for(lambda: len(node.primectl("status")["interfaces"]) == 1)
    assert "starting again" not in node.daemon.stderr


def test_a_node_goes_on_under_another_address_when_its_first_goes(netns_mesh):
    mesh = netns_mesh(doubled(), start=False)
    sh(mesh[2], "ip address flush dev eth0; ip address add 10.0.7.7/16 dev eth0")
    for node in mesh:
        node.start()
    pings(mesh[0], mesh[2])
    sh(mesh[2], "ip link del wlan0")
    wait_for(lambda: mesh[2].primectl("status")["address"] == "10.0.7.7")
    pings(mesh[0], "10.0.7.7")


async def test_the_cable_may_have_a_prefix_of_its_own(netns_mesh):
    mesh = netns_mesh(islands(), start=False)
    for number in (1, 2):
        sh(mesh[number], f"ip address flush dev eth0; ip address add 172.16.0.{number}/30 dev eth0")
    for number in (0, 1):
        mesh[number].start()
    mesh[2].daemon = mesh[2].spawn("primed", "eth0", "wlan0")
    mesh[2].wait_until_ready()
    mesh[3].start()
    pings(mesh[0], mesh[3])
    pings(mesh[2], mesh[0])
    with member(mesh[0]) as sink:
        async with streaming(mesh[2], GROUP) as sent:
            await catches_up(sink, sent)
    assert "WARNING" not in mesh[3].daemon.stderr


async def test_a_node_in_two_prefixes_is_the_way_between_those_who_reach_for_it(netns_mesh):
    mesh = netns_mesh(islands(), start=False)
    for number, interface in ((1, "eth0"), (2, "eth0"), (2, "wlan0"), (3, "wlan0")):
        move = (
            f"ip address flush dev {interface}; ip address add 10.1.0.{number}/24 dev {interface}"
        )
        sh(mesh[number], move)
    for node in mesh:
        node.start("--reach", "10.0.0.0/8")
    await echo_over_tcp(mesh[0], mesh[3], "10.1.0.3")
    with member(mesh[3]) as sink:
        async with streaming(mesh[0], GROUP) as sent:
            await catches_up(sink, sent)


@pytest.mark.slow
def test_sixteen_interfaces_start_and_one_that_is_unfit_stops_no_other(netns_mesh):
    mesh = netns_mesh(
        {"topology": {"kind": "line", "nodes": 2}, "outside": {"gateways": [1]}}, start=False
    )
    node, cables = mesh[0], [f"eth{number}" for number in range(14)]
    for number, name in enumerate(cables):
        sh(node, f"ip link add {name} up type veth peer far{number}; ip link set far{number} up")
        sh(node, f"ip address add 172.16.{number}.1/30 dev {name}")
    node.daemon = node.spawn("primed", *cables, "wlan0", "odd", "--reach", "0.0.0.0/0")
    node.wait_until_ready()
    mesh[1].start()
    sh(node, "ip tuntap add odd mode tun")
    logged(node, "odd cannot broadcast")
    pings(node, "203.0.113.7")  # from the address that the gateway can answer
