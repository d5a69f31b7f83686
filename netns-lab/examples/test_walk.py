"""Cyclone DDS, unmodified, goes on delivering while its subscriber walks three hops away.

Install `cyclonedds-tools`, and run `sudo pytest netns-lab/examples`.
"""

import re
from pathlib import Path

WALK = {"topology": {"kind": "file", "path": str(Path(__file__).with_name("walk.ns2"))}}


def test_a_subscriber_survives_a_walk(netns_mesh):
    mesh = netns_mesh(WALK | {"duration": 15})
    mesh[0].spawn("ddsperf", "pub", "20Hz")
    subscriber = mesh[3].spawn("stdbuf", "-oL", "ddsperf", "sub")

    def received():
        """Each second, ddsperf prints how many samples it has had and how many it has lost."""
        totals = re.findall(r"total (\d+) lost (\d+)", subscriber.stdout) or [(0, 0)]
        return tuple(map(int, totals[-1]))

    mesh.wait_for(lambda: received()[0], timeout=60)
    mesh.play().wait()

    at_the_end, _ = received()
    mesh.wait_for(lambda: received()[0] > at_the_end + 20)
    assert received()[1] == 0
    (route,) = (
        r for r in mesh[3].primectl("routes")["routes"] if r["destination"] == mesh[0].address
    )
    assert route["next_hop"] == mesh[2].address
