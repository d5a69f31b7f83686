"""Shows whether a change has altered any protocol's behaviour. It is a command, and not a test.

    python -m tests.traces record before.json   # on the old code
    python -m tests.traces compare before.json  # on the new

Each case runs in virtual time, and is reduced to a digest of every frame (its time, sender, hearer
and bytes) and of the results. So equal digests mean equal behaviour on those cases.
"""

import argparse
import hashlib
import json
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from random import Random

from msgspec.structs import replace

from netns_lab.analysis import results
from netns_lab.bench import ablation
from netns_lab.engines import routing
from netns_lab.engines.memory import engine
from netns_lab.engines.options import Options
from netns_lab.engines.recording import Recording
from netns_lab.scenario.load import load
from netns_lab.scenario.plan import INTERFACE
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import CheckAddress, LinkEvidence, Neighbor, ParametersChanged, Survey
from tests.protocol.test_properties import OTHERS, STORM, VARIANTS, Trial

SEEDS = (1, 2, 3)
SCENARIOS = ("demo", "lossy", "mobile", "repair")
NETWORKS = ("gateway", "lan", "networks")  # for the protocols that carry prefixes
DURATIONS = {"lossy": 15, "mobile": 20}  # seconds, where the scenario's own is long
TUNINGS = {
    **{f"prime, {name}": ("prime", changes) for name, changes in ablation.VARIANTS.items()},
    "prime-2011, suppressed": ("prime-2011", {"suppression": "fixed"}),
    "odmrp, suppressed": ("odmrp", {"suppression": "adaptive"}),
}


def scenario(name, protocol, changes, seed):
    plan, digest = load(name, seed=seed, duration=DURATIONS.get(name)), hashlib.sha256()
    transmitted = Recording.transmitted

    def observe(recording, *frame, control):
        digest.update(repr((frame, control)).encode())
        transmitted(recording, *frame, control=control)

    Recording.transmitted = observe
    try:
        recording = engine.run(plan, routing.choose(protocol, plan.parameters | changes), Options())
    finally:
        Recording.transmitted = transmitted
    figures = results.summarise(recording, protocol, "memory")
    counters = figures.pop("counters", {})
    return {"frames": digest.hexdigest(), "results": _digest(figures), "counters": _used(counters)}


def storm(variant, seed):
    """A random network under faults. From seed 3 on, it is busy and its radios report."""
    trial = Trial(seed, restarts=seed % 2 == 1, variant=variant)
    sim, random = trial.sim, Random(seed)
    for node in sim.nodes if seed > 2 else ():
        sim.report_load(node, busy=random.choice([0.05, 0.25, 0.6]))
    for _ in range(300 if seed > 2 else 0):
        host, other = random.sample(sim.hosts, 2)
        event = LinkEvidence(Neighbor(INTERFACE, other.address), random.random() < 0.6)
        sim.network.clock.at(random.uniform(0, STORM), host.handle, event)
    defaults = PROTOCOLS[(VARIANTS | OTHERS)[variant].get("protocol", "prime")].defaults
    for event in (Survey(), CheckAddress(), ParametersChanged(replace(defaults, jitter=0.02))):
        sim.network.clock.at(random.uniform(0, STORM), random.choice(sim.hosts).handle, event)
    trial.storm()
    reports = [sim.report(node) for node in sim.nodes]
    sim.run(60)
    counters = Counter()
    for node in sim.nodes:
        counters.update(sim.report(node).counters)
    seen = [(r.neighbors, r.routes, r.groups, r.context) for r in reports]
    return {"frames": _digest(sim.frames), "results": _digest(seen), "counters": _used(counters)}


def cases():
    for seed in SEEDS:
        for protocol, entry in PROTOCOLS.items():
            for name in (*SCENARIOS, *(NETWORKS if entry.carries_prefixes else ())):
                yield f"{protocol} on {name}, {seed}", partial(scenario, name, protocol, {}, seed)
    for title, (protocol, changes) in TUNINGS.items():
        for name in ("lossy", "mobile"):
            yield f"{title} on {name}", partial(scenario, name, protocol, changes, SEEDS[0])
    for variant in VARIANTS | OTHERS:
        for seed in range(1, 25 if variant == "prime" else 7):
            yield f"{variant} in storm {seed}", partial(storm, variant, seed)


def _digest(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _used(counters):
    return {name: count for name, count in sorted(counters.items()) if count}


def _call(case):
    return case()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("-k", default="", metavar="TEXT", help="only cases with this in the name")
    parser.add_argument("--jobs", type=int, default=len(os.sched_getaffinity(0)))
    arguments = parser.parse_args()
    if os.environ.get("PYTHONHASHSEED") != "0":  # the order of a set of addresses depends on it
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})

    chosen = {name: case for name, case in cases() if arguments.k in name}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        now = dict(zip(chosen, pool.map(_call, chosen.values()), strict=True))
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(now, indent=1))
        return
    before = json.loads(arguments.file.read_text())
    changed = [name for name in now if now[name] != before.get(name)]
    for name in changed:
        parts = [part for part in now[name] if now[name][part] != before.get(name, {}).get(part)]
        print(f"{name}: its {' and '.join(parts)} differ")
    print(f"{len(now) - len(changed)} of {len(now)} cases are unchanged")
    sys.exit(bool(changed or not now))


if __name__ == "__main__":
    main()
