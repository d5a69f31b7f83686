"""What the report needs to show a run again: `replay.json`."""

import statistics
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np

from netns_lab.fates import Fate, fates
from netns_lab.plan import Join, Kill, Leave, LinkChanges, Plan, SetLinks, Start, Step
from netns_lab.recording import SLOT, Recording
from netns_lab.results import FORMAT, grouped

_POINTS = 120  # at most, along a plot's time axis
_SLOW_LAYOUT = 300  # nodes, above which the better layout takes too long


def of(recording: Recording) -> dict[str, Any]:
    plan = recording.plan
    hops: list[dict[int, Any]] = [{} for _ in plan.flows]
    for (flow, slot), sent in recording.hops.items():
        hops[flow][slot] = sorted((a, -1 if b is None else b) for a, b in sent)
    steps: list[tuple[float, Step]] = [(0, SetLinks(dict(plan.links)))]
    steps += [(0, join) for join in plan.members]
    return {
        "format": FORMAT,
        "slot": SLOT,
        "duration": plan.duration,
        "nodes": plan.nodes,
        "tracks": _tracks(plan),
        "steps": [[time, *row] for time, step in [*steps, *plan.steps] if (row := _row(step))],
        "events": plan.events,
        "flows": [
            {"from": f.source, "to": f.destination, "rate": f.rate, "hops": hops[i]}
            for i, f in enumerate(plan.flows)
        ],
        "snapshots": recording.snapshots,
        "series": _series(recording),
    }


def _tracks(plan: Plan) -> list[list[list[float]]]:
    if plan.tracks:
        return [[[round(value, 3) for value in point[:3]] for point in t] for t in plan.tracks]
    graph = nx.empty_graph(len(plan.nodes))
    graph.add_edges_from(plan.links)
    if len(graph) <= _SLOW_LAYOUT and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, seed=1)
    points = np.array([places[node] for node in graph])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points.T @ points)[0]  # the long way across, as a screen is
    return [[[0, x, y]] for x, y in points.round(4).tolist()]


def _row(step: Step) -> list[Any] | None:
    match step:
        case SetLinks(changes):
            return ["links", _losses(changes)]
        case Kill(node) | Start(node):
            return ["dead", node, isinstance(step, Kill)]
        case Join(node, group) | Leave(node, group):
            return ["member", node, group, isinstance(step, Join)]
    return None


def _losses(changes: LinkChanges) -> list[tuple[int, int, float | None]]:
    return [(*pair, round(q.loss, 2) if q else None) for pair, q in changes.items()]


def _series(recording: Recording) -> dict[str, Any]:
    plan = recording.plan
    slots = max(1, round(plan.duration / _POINTS / SLOT))
    width = slots * SLOT
    bins = range(max(1, round(plan.duration / width)))
    series: dict[str, Any] = {
        "time": [(i + 0.5) * width for i in bins],
        "control": [
            sum(recording.control_by_slot[i * slots + s] for s in range(slots))
            / width
            / len(plan.nodes)
            for i in bins
        ],
    }
    kinds = grouped(fates(recording), lambda f: isinstance(plan.flows[f.flow].destination, str))
    for is_group, due in kinds.items():
        by_bin = grouped(due, lambda fate: int(fate.sent / width))
        delays = sorted(fate.arrived - fate.sent for fate in due if fate.arrived is not None)
        series["multicast" if is_group else "unicast"] = {
            "delivery": [_share(by_bin[i], lambda f: f.arrived is not None) for i in bins],
            "path": [_share(by_bin[i], lambda f: f.reachable) for i in bins],
            "delay_quantiles": [delays[q * (len(delays) - 1) // 200] * 1000 for q in range(201)]
            if delays
            else [],
        }
    return series


def _share(some: list[Fate], test: Callable[[Fate], bool]) -> float | None:
    return round(statistics.fmean(map(test, some)), 4) if some else None
