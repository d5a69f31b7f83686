"""A long run of real daemons under churn, outside CI: python -m tests.soak [--minutes 20]

Twelve nodes with a key carry steady and short flows. Every few seconds a link breaks, a daemon is
killed, stopped or reloaded, a radio goes down, kernel state is flushed, or a member comes or goes.
Four daemons are never restarted, so a leak in them has the whole run to show.
"""

import argparse
import re
import signal
import socket
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from random import Random

import trio
from tabulate import tabulate

from netns_lab import Mesh
from tests.sockets import GROUP, PORT, member, udp

# 0  1  2  3      One fault at a time leaves the corners connected.
# 4  5  6  7
# 8  9 10 11
CORNERS, OTHERS = (0, 3, 8, 11), (1, 2, 4, 5, 6, 7, 9, 10)
LINKS = [(n, n + 1) for n in range(12) if n % 4 < 3] + [(n, n + 4) for n in range(8)]
FLOWS = [(0, 11), (3, 8), (0, GROUP), (8, GROUP)]
MEMBERS = (3, 11)
RATE = 10
KERNEL = """
    ip route show proto 67 | wc -l; ip neighbour | wc -l; tc filter show dev wlan0 egress | wc -l
    nft list table ip primed | grep -o expires | wc -l
"""
# What is watched, and how far its mean in the last quarter may be above that in the second.
GAUGES = {
    "KiB": 1024,
    "descriptors": 0.5,
    "routes": 3,
    "neighbours": 1,
    "filters": 0,
    "set entries": 2,
}


class Soak:
    def __init__(self, mesh, key, seed):
        self.mesh, self.random = mesh, Random(seed)
        self.arguments = ("--key-file", str(key), "--set", "greet=true")
        self.sent = Counter()
        self.arrivals = defaultdict(Counter)  # by flow and receiver: the copies of each number
        self.faults = Counter()
        self.samples = []

    async def send(self, flow, seconds):
        source, to = FLOWS[flow]
        began = trio.current_time()
        with udp(self.mesh[source]) as sock:
            for number in range(int(seconds * RATE)):
                await trio.sleep_until(began + number / RATE)
                address = GROUP if to == GROUP else self.mesh[to].address
                await sock.sendto((b"%d %d" % (flow, number)).ljust(256), (address, PORT))
                self.sent[flow] += 1

    async def receive(self, node):
        with member(self.mesh[node]) if node in MEMBERS else udp(self.mesh[node], PORT) as sock:
            while True:
                flow, number = map(int, (await sock.recv(2000)).split())
                self.arrivals[flow, node][number] += 1

    async def chatter(self):
        """Short flows to hosts that may not exist, and groups that come and go."""
        while True:
            node, group = (
                self.mesh[self.random.choice(CORNERS)],
                f"239.7.0.{self.random.randrange(250)}",
            )
            with udp(node) as sock, member(node, group, port=0):
                for to in (f"10.0.0.{self.random.randint(1, 16)}", group):
                    await sock.sendto(b"short", (to, 9))
                await trio.sleep(2)

    async def churn(self):
        kinds = ["cut", "cut", "lossy", "kill", "stop", "down", "flush", "reload", "member"]
        while True:
            await trio.sleep(self.random.uniform(1, 3))
            kind = self.random.choice(kinds)
            self.faults[kind] += 1
            undo = await trio.to_thread.run_sync(self.fault, kind)
            await trio.sleep(self.random.uniform(1, 5))
            await trio.to_thread.run_sync(undo)

    def fault(self, kind):
        mesh, link = self.mesh, self.random.choice(LINKS)
        node, anyone = mesh[self.random.choice(OTHERS)], mesh[self.random.randrange(12)]
        match kind:
            case "cut":
                mesh.cut(*link)
                return lambda: mesh.heal(*link)
            case "lossy":
                mesh.link(*link, loss=0.3)
                return lambda: mesh.link(*link, loss=0)
            case "kill" | "stop":
                getattr(node, kind)()
                return lambda: node.start(*self.arguments)
            case "down":
                node.run("ip", "link", "set", "wlan0", "down")
                return lambda: (
                    node.run("ip", "link", "set", "wlan0", "up"),
                    node.wait_until_ready(),
                )
            case "flush":
                anyone.run("sh", "-c", "ip route flush proto 67 metric 6740; ip neigh flush all")
            case "reload":
                anyone.daemon.send_signal(signal.SIGHUP)
            case "member":
                sock, request = node.socket(), socket.inet_aton(GROUP) + bytes(4)
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
                return sock.close
        return lambda: None

    async def watch(self):
        while True:
            await trio.sleep(10)
            each = [await trio.to_thread.run_sync(self.gauges, self.mesh[n]) for n in CORNERS]
            self.samples.append([statistics.fmean(values) for values in zip(*each, strict=True)])

    def gauges(self, node):
        process = Path(f"/proc/{node.daemon.pid}")
        memory = int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1])
        descriptors = len(list((process / "fd").iterdir()))
        return memory, descriptors, *map(int, node.run("sh", "-c", KERNEL).stdout.split())

    async def run(self, seconds):
        async with trio.open_nursery() as background:
            for node in CORNERS:
                background.start_soon(self.receive, node)
            for task in (self.chatter, self.churn, self.watch):
                background.start_soon(task)
            await trio.sleep(1)
            async with trio.open_nursery() as senders:
                for flow in range(len(FLOWS)):
                    senders.start_soon(self.send, flow, seconds)
            await trio.sleep(3)
            background.cancel_scope.cancel()

    def report(self):
        """Print the figures, and return what is wrong with them."""
        wrong, rows = [], []
        for flow, (source, to) in enumerate(FLOWS):
            for receiver in MEMBERS if to == GROUP else (to,):
                got, sent = self.arrivals[flow, receiver], self.sent[flow]
                gaps = (b - a for a, b in pairwise([-1, *sorted(got), sent]))
                outage, copies = (max(gaps) - 1) / RATE, got.total() - len(got)
                rows.append(
                    (f"{source} to {to}, at {receiver}", sent, len(got) / sent, outage, copies)
                )
                if len(got) < 0.98 * sent or outage > 3 or copies:
                    wrong.append(rows[-1][0])
        print(tabulate(rows, ("flow", "sent", "delivery", "longest outage, s", "duplicates")))

        rows, quarter = [], len(self.samples) // 4
        for (name, allowed), values in zip(
            GAUGES.items(), zip(*self.samples, strict=True), strict=True
        ):
            means = [statistics.fmean(values[n * quarter :][:quarter]) for n in range(4)]
            rows.append((name, *means))
            if means[3] - means[1] > allowed:
                wrong.append(name)
        print(
            "\n" + tabulate(rows, ("mean of the corners, by quarter", 1, 2, 3, 4), floatfmt=".1f")
        )
        print("\nfaults:", dict(self.faults))
        return wrong + [node.name for node in self.mesh if "Traceback" in node.daemon.stderr]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=int, default=20, choices=range(1, 1441), metavar="N")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", metavar="DIR", help="keep each daemon's log here")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        topology = {"topology": {"kind": "links", "nodes": list(range(12)), "links": LINKS}}
        mesh = stack.enter_context(Mesh(topology, start=False, logs=arguments.logs or folder))
        mesh[0].run("primectl", "keygen", folder / "key")
        soak = Soak(mesh, folder / "key", arguments.seed)
        for node in mesh:
            node.start(*soak.arguments)
        trio.run(soak.run, 60 * arguments.minutes)
        wrong = soak.report()
    sys.exit(f"out of bounds: {'; '.join(wrong)}" if wrong else 0)


if __name__ == "__main__":
    main()
