"""A mock gpsd in each node, which reports where the scenario has moved the node."""

import json
import math
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import trio

from netns_lab.engines import protocol_inputs
from netns_lab.engines.netns.testbed.node import Node
from netns_lab.scenario.plan import Track
from primed.daemon.position import Gpsd


async def serve(node: Node, track: Track, now: Callable[[], float]) -> None:
    with trio.socket.from_stdlib_socket(node.socket(kind=socket.SOCK_STREAM)) as sock:
        await sock.bind(Gpsd())
        sock.listen()
        await trio.serve_listeners(partial(_report, track, now), [trio.SocketListener(sock)])


async def _report(track: Track, now: Callable[[], float], stream: trio.SocketStream) -> None:
    with suppress(trio.BrokenResourceError):
        while True:
            latitude, longitude, east, north = protocol_inputs.fix_at(track, now())
            report = {"class": "TPV", "mode": 2, "lat": latitude, "lon": longitude}
            report["speed"] = math.hypot(east, north)
            report["track"] = math.degrees(math.atan2(east, north)) % 360
            await stream.send_all(json.dumps(report).encode() + b"\r\n")
            await trio.sleep(protocol_inputs.FIX_INTERVAL)
