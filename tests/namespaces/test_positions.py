"""Positions from a real gpsd, from the configuration and from the lab."""

import json
import socket
from functools import reduce
from operator import xor

import pytest

from tests.namespaces.host import logged, pings, sh
from tests.sockets import wait_for

KNOT = 1852 / 3600


def position(node):
    return node.primectl("status")["position"]


def nmea(path, seconds):
    """At 33°51'S 70°30'W, and going east at ten knots by its own account."""
    place, lines = "3351.0000,S,07030.0000,W", []
    for second in range(seconds):
        time = f"12{second // 60:02}{second % 60:02}.00"
        for body in (
            f"GPGGA,{time},{place},1,08,0.9,545.4,M,46.9,M,,",
            f"GPRMC,{time},A,{place},010.0,090.0,010625,,,A",
        ):
            lines.append(f"${body}*{reduce(xor, body.encode()):02X}\r\n")
    path.write_text("".join(lines))
    return path


@pytest.mark.slow
def test_a_real_gpsds_fix_goes_into_requests_and_routing_outlasts_it(netns_mesh, tmp_path):
    mesh = netns_mesh("line:3", protocol="lpbr", start=False, pcap=True, logs=tmp_path)
    mesh[0].start("--set", "position=gpsd")
    mesh[1].start("--set", "position=-33.85, -70.499")
    mesh[2].start()
    logged(mesh[0], "without a position, because gpsd at 127.0.0.1 port 2947 cannot be reached")

    # Its shared memory and its control socket stay in namespaces that end with it.
    apart = ("unshare", "--ipc", "--pid", "--fork", "--kill-child", "env", "TMPDIR=/run")
    fake = mesh[0].spawn(*apart, "gpsfake", "-q", "-c0.1", "-P2947", nmea(tmp_path / "log", 600))
    moving = {"latitude": -33.85, "longitude": -70.5, "east": 10 * KNOT, "north": 0}
    wait_for(lambda: position(mesh[0]) == pytest.approx(moving, abs=1e-3))
    assert position(mesh[1]) == {"latitude": -33.85, "longitude": -70.499, "east": 0, "north": 0}
    assert position(mesh[2]) is None

    pings(mesh[0], mesh[2])

    def relayed():
        lines = sh(mesh[1], f"primectl sniff --json -r {tmp_path}/2.pcap").splitlines()
        found = (m for line in lines for m in json.loads(line)["frame"]["messages"])
        return next((m["vectors"] for m in found if m["kind"] == "lpbrrequest"), None)

    ours, fixed = wait_for(relayed)
    assert ours[2] == pytest.approx([-338_500_000, -705_000_000, 514, 0], abs=3000)
    assert ours[2][2:] == [514, 0]
    assert fixed == ["10.0.0.2", False, [-338_500_000, -704_990_000, 0, 0]]

    fake.send_signal(9)
    wait_for(lambda: position(mesh[0]) is None)
    pings(mesh[0], mesh[1])


def test_a_reload_moves_the_node_and_nonsense_from_gpsd_is_passed_over(netns_mesh, tmp_path):
    mesh = netns_mesh("line:2", protocol="lpbr", start=False)
    node, settings = mesh[0], tmp_path / "primed.toml"
    settings.write_text("position = [1, 2]")
    node.start("-c", str(settings))
    assert position(node)["longitude"] == 2

    with node.socket(kind=socket.SOCK_STREAM) as listener:
        listener.bind(("127.0.0.1", 3000))
        listener.listen()
        listener.settimeout(20)
        settings.write_text('position = "gpsd://localhost:3000"')
        assert node.primectl("reload")["changed"] == ["position"]
        assert position(node) is None
        with listener.accept()[0] as stream:
            stream.sendall(
                b'\xff\n[]\n{"class":"TPV","mode":3,"lat":91,"lon":0}\n'
                + b'{"x":' * 9000
                + b'\n{"class":"TPV","mode":2,"lat":5,"lon":6,"speed":2,"track":180}\r\n'
                b'{"class":"TPV","mode":2,"lat":7,"lon":8}\n{"class":"TPV","mode":1,"lat":0,"lon":0}\n'
            )
            last = {"latitude": 7, "longitude": 8, "east": 0, "north": -2}
            wait_for(lambda: position(node) == pytest.approx(last))
            logged(node, "because gpsd has no fix")
            assert position(node) is None
            stream.sendall(b"x" * 70_000)
            listener.accept()[0].close()  # it has hung up on that, and come back


def test_the_lab_gives_a_standing_network_its_places(netns_mesh):
    scattered = {"topology": {"kind": "random", "nodes": 2, "area": [100, 100]}}
    mesh = netns_mesh(scattered, protocol="lpbr")
    assert 0 < position(mesh[0])["latitude"] != position(mesh[1])["latitude"] < 100 / 111_000
