"""Running a plan in virtual time."""

import math

import msgspec

from netns_lab import snapshots
from netns_lab.memory.network import Network
from netns_lab.options import Options
from netns_lab.plan import Plan
from netns_lab.recording import DRAIN, SLOT, Recording, Stamp
from netns_lab.routing import SETTLE, Routing


def run(plan: Plan, routing: Routing, options: Options) -> Recording:
    recording = Recording(plan, warmup=SETTLE, medium={"loss, delay and rate": "simulation"})
    network = Network(len(plan.nodes), routing, recording, plan.seed, start=-SETTLE)
    clock = network.clock

    def send(stamp: Stamp) -> None:
        flow = plan.flows[stamp.flow]
        recording.sent[stamp] = clock.now
        network.send(flow.source, flow.destination, stamp.payload(flow.size))
        if stamp.number + 1 < flow.count:
            clock.at(flow.time_of(stamp.number + 1), send, Stamp(stamp.flow, stamp.number + 1))

    def take_snapshot() -> None:
        reports = {
            host.node: msgspec.to_builtins(host.protocol.report(clock.now))
            for host in network.hosts
            if host.protocol
        }
        recording.snapshots.append((clock.now, snapshots.combine(plan, reports)))
        clock.at(clock.now + snapshots.interval(plan), take_snapshot)

    if options.replay:
        clock.at(0, take_snapshot)
    network.air.change(dict(plan.links))
    for join in plan.members:
        network.take(join)
    for time, step in plan.steps:
        clock.at(time, lambda *due: network.take(recording.resolve(*due)), time, step)
    for index, flow in enumerate(plan.flows):
        if flow.count:
            clock.at(flow.start, send, Stamp(index, 0))

    end = plan.duration + DRAIN
    with options.progress.stage(f"simulating {len(plan.nodes)} nodes", end) as reached:
        for slot in range(math.ceil(end / SLOT) + 1):
            clock.run_until(slot * SLOT)
            reached(clock.now)
    return recording
