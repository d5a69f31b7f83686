"""Checks that links do what they were told, whatever makes them do it. Also run in the VM.

Times are checked only from below, so a slow machine cannot fail them.
"""

import socket
import time
from contextlib import ExitStack

PORT = 5000
SCENARIO = {
    "topology": {"kind": "links", "links": [[0, 1], [0, 2], [0, 3], [0, 4]]},
    "link": [
        {"from": 0, "to": 1, "delay_ms": 400},
        {"from": 0, "to": 2, "rate_kbps": 80},
        {"from": 0, "to": 3, "delay_ms": 200, "jitter_ms": 200},
        {"from": 0, "to": 4, "delay_ms": 1, "loss": 0.5},
    ],
}


def check(mesh):
    with ExitStack() as stack:
        sockets = [stack.enter_context(node.socket()) for node in mesh]
        for sock in sockets:
            sock.bind(("0.0.0.0", PORT))
            sock.settimeout(60)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for node in range(1, len(mesh)):
            link_address = f"02:00:00:00:00:{node + 1:02x}"
            mesh[0].run(
                "ip", "neigh", "add", mesh[node].address, "lladdr", link_address, "dev", "wlan0"
            )

        def cross(a, b, count, size=1):
            began = time.monotonic()
            for number in range(count):
                sockets[a].sendto(bytes([number]) * size, (mesh[b].address, PORT))
            order = [sockets[b].recv(2000)[0] for _ in range(count)]
            return time.monotonic() - began, order

        assert cross(0, 1, 1)[0] >= 0.4
        assert cross(0, 2, 10, size=958)[0] >= 0.9  # frames of 1,000 bytes, at ten a second
        order = cross(0, 3, 40)[1]
        assert order != sorted(order) == list(range(40))

        # The other direction is its own: a packet sent later that way overtakes.
        mesh.link(0, 1, one_way=True, delay_ms=10_000)
        sockets[0].sendto(b"slow", (mesh[1].address, PORT))
        mesh[1].run(
            "ip", "neigh", "replace", mesh[0].address, "lladdr", "02:00:00:00:00:01", "dev", "wlan0"
        )
        cross(1, 0, 1)
        mesh.link(0, 1, delay_ms=0)
        assert cross(0, 1, 1)[1] == [0]

        for node in (1, 2, 3):
            mesh.cut(0, node)
        for _ in range(120):
            sockets[0].sendto(b"all", ("10.0.255.255", PORT))
        for _ in range(10):
            sockets[0].sendto(b"end", (mesh[4].address, PORT))
        heard = len(list(iter(lambda: sockets[4].recv(9), b"end")))
        assert 25 < heard < 95  # six standard deviations about 60
    return mesh.supervisor.ask("shaping")[0]["by"]


if __name__ == "__main__":
    from netns_lab import Mesh

    with Mesh(SCENARIO, protocol="none") as started:
        print("shaped by", check(started))
