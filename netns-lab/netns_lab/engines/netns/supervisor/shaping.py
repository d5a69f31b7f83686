"""Delay, jitter and rate: by netem where the kernel has it, and otherwise by our own relay."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from typing import Protocol

from netns_lab.engines.link_queue import QUEUE
from netns_lab.engines.netns.common import rpc, tools
from netns_lab.engines.ports import link_address, port
from netns_lab.errors import LabError
from netns_lab.scenario.plan import LinkChanges, Pair, Quality

_NETEM = "sch_netem, sch_htb and cls_u32"


class Shaper(Protocol):
    name: str
    bypasses_bridge: bool  # the shaper forwards its links' frames itself, so the bridge must not

    def change(self, changes: LinkChanges) -> None:
        """Apply changes. None means that the link is gone, or no longer needs shaping."""

    def missed(self) -> int:
        """Return how many frames were lost because the shaper was too slow."""


def best_available() -> Shaper:
    trial = [
        "qdisc add dev lo root handle 1: htb",
        "class add dev lo parent 1: classid 1:1 htb rate 1mbit",
        "qdisc add dev lo parent 1:1 netem",
        "filter add dev lo parent 1: u32 match u8 0 0 classid 1:1",
    ]
    try:
        tools.batch("tc", trial, _NETEM)
    except LabError:
        return Relay()
    return Netem()


class Netem:
    """Shapes at each receiver's port, with an HTB class and a netem qdisc for each sender."""

    name = "netem"
    bypasses_bridge = False

    def __init__(self) -> None:
        self._ports: set[int] = set()
        self._classes: set[Pair] = set()
        self._shaped: dict[Pair, Quality] = {}

    def change(self, changes: LinkChanges) -> None:
        commands = [line for change in changes.items() for line in self._commands(*change)]
        tools.batch("tc", commands, _NETEM)

    def missed(self) -> int:
        return 0

    def _commands(self, pair: Pair, quality: Quality | None) -> Iterator[str]:
        sender, receiver = pair
        device, classid = f"dev {port(receiver)}", f"1:{sender + 1:x}"
        if self._shaped.pop(pair, None):
            yield f"qdisc delete {device} parent {classid}"
        if quality is None:
            return
        if receiver not in self._ports:
            self._ports.add(receiver)
            yield f"qdisc add {device} root handle 1: htb"
        if pair not in self._classes:
            self._classes.add(pair)
            unlimited = "rate 20gbit burst 1m cburst 1m quantum 60000"
            yield f"class add {device} parent 1: classid {classid} htb {unlimited}"
            match = f"u32 match ether src {link_address(sender)} classid {classid}"
            yield f"filter add {device} parent 1: protocol all prio 1 {match}"
        self._shaped[pair] = quality
        delay = f"delay {quality.delay_ms * 1000:.0f}us {quality.jitter_ms * 1000:.0f}us"
        rate = f"rate {quality.rate_kbps * 1000:.0f}bit" if quality.rate_kbps else ""
        yield f"qdisc add {device} parent {classid} netem limit {QUEUE} {delay} {rate}"


class Relay:
    name = "the lab's relay, as this kernel has no netem"
    bypasses_bridge = True

    def __init__(self) -> None:
        self._connection, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-Pm", "netns_lab.engines.netns.supervisor.delay_relay"]
            self._process = subprocess.Popen(command, stdin=theirs.fileno())
        self._missed = 0

    def change(self, changes: LinkChanges) -> None:
        try:
            rpc.send(self._connection, {"changes": rpc.as_rows(changes)})
            self._missed += rpc.receive(self._connection)[0]["missed"]
        except ConnectionError as error:
            raise LabError("the relay that delays frames has died") from error

    def missed(self) -> int:
        self.change({})
        return self._missed
