"""Running a plan in virtual time."""

import math
from collections import defaultdict
from random import Random
from typing import Any

import msgspec

from netns_lab import snapshots
from netns_lab.memory.air import Air
from netns_lab.memory.clock import Clock
from netns_lab.memory.network import Network
from netns_lab.options import Options
from netns_lab.plan import MESHES, Plan, Step
from netns_lab.recording import DRAIN, SLOT, Recording, Stamp
from netns_lab.routing import SETTLE, Routing


def run(plan: Plan, routing: Routing, options: Options) -> Recording:
    recording = Recording(plan, warmup=SETTLE, medium={"loss, delay and rate": "simulation"})
    clock = Clock(-SETTLE)
    air = Air(clock, Random(f"{plan.seed} air"))
    networks = {
        version: Network(plan, routing, recording, air, MESHES[version], plan.seed)
        for version in plan.versions
    }

    def take(step: Step) -> None:
        for network in networks.values():
            network.take(step)

    def send(stamp: Stamp) -> None:
        flow = plan.flows[stamp.flow]
        recording.sent[stamp] = clock.now
        networks[flow.version].send(flow.source, flow.destination, stamp.payload(flow.size))
        if stamp.number + 1 < flow.count:
            clock.at(flow.time_of(stamp.number + 1), send, Stamp(stamp.flow, stamp.number + 1))

    def take_snapshot() -> None:
        reports: dict[int, dict[str, Any]] = defaultdict(lambda: {"routes": [], "groups": []})
        for host in (host for network in networks.values() for host in network.hosts):
            if host.protocol:
                report = host.protocol.report(clock.now)
                reports[host.node]["routes"] += msgspec.to_builtins(report.routes)
                reports[host.node]["groups"] += msgspec.to_builtins(report.groups)
        recording.snapshots.append((clock.now, snapshots.combine(plan, reports)))
        clock.at(clock.now + snapshots.interval(plan), take_snapshot)

    if options.replay:
        clock.at(0, take_snapshot)
    air.change(dict(plan.links))
    for join in plan.members:
        take(join)
    for time, step in plan.steps:
        clock.at(time, lambda *due: take(recording.resolve(*due)), time, step)
    for index, flow in enumerate(plan.flows):
        if flow.count:
            clock.at(flow.start, send, Stamp(index, 0))

    end = plan.duration + DRAIN
    with options.progress.stage(f"simulating {len(plan.nodes)} nodes", end) as reached:
        for slot in range(math.ceil(end / SLOT) + 1):
            clock.run_until(slot * SLOT)
            reached(clock.now)
    return recording
