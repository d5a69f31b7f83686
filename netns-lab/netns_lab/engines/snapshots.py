"""The daemons' own view of their meshes, for the replay. No result depends on it."""

from collections import defaultdict
from typing import Any, TypeAlias

from netns_lab.scenario.plan import Plan

# For each destination: lists of the nodes in its "enclave", its "fringe" and its "cores", and the
# (child, parent) pairs of its "tree".
Snapshot: TypeAlias = dict[str, dict[str, list[Any]]]


def interval(plan: Plan) -> float:
    """Seconds between snapshots: rare enough to leave a large run undisturbed."""
    return max(0.5, len(plan.nodes) / 50, plan.duration / 600)


def combine(plan: Plan, reports: dict[int, dict[str, Any]]) -> Snapshot:
    """Merge the `routes` and `groups` that each node reported into one snapshot."""
    number = {plan.address(node, v): node for node in range(len(plan.nodes)) for v in plan.versions}
    wanted = {flow.destination for flow in plan.flows}
    snapshot: Snapshot = defaultdict(lambda: defaultdict(list))
    for node, report in reports.items():
        for entry in (*report["routes"], *report["groups"]):
            destination = entry.get("group") or number.get(entry["destination"])
            if destination not in wanted:
                continue
            view = snapshot[str(destination)]
            if entry["enclave"] != "outside":
                view["enclave" if entry["enclave"] == "inside" else "fringe"].append(node)
            if number.get(entry.get("core")) == node:
                view["cores"].append(node)
            children = entry.get("children", ())
            view["tree"] += [(number[child], node) for child in children if child in number]
    return snapshot
