"""Letting another routing daemon converge before traffic starts.

A proactive protocol is at its best once every node has a route to all the nodes that it can reach,
and link costs have settled. So we wait for the routes, and then for a fixed time more.
"""

import json
import time
from collections.abc import Sequence

from netns_lab.engines.netns.testbed.node import Node
from netns_lab.engines.options import Options
from netns_lab.errors import LabError
from netns_lab.scenario.plan import Plan
from netns_lab.scenario.reachability import islands

LONGEST = 60.0
SETTLING = 16.0  # four of babeld's hello intervals
_POLL = 0.25


def wait(nodes: Sequence[Node], plan: Plan, options: Options) -> None:
    began = time.monotonic()
    limit = LONGEST if options.warmup is None else options.warmup
    waiting = {
        node: {nodes[other].address for other in island - {node}}
        for island in islands(plan, plan.links)
        for node in island
    }
    with options.progress.stage("warming up", limit) as reached:
        while (elapsed := time.monotonic() - began) < limit:
            time.sleep(_POLL)
            reached(elapsed)
            for node in nodes:
                if failure := node.failure():
                    raise LabError(failure)
            if options.warmup is None and waiting:
                for number in list(waiting):
                    if not waiting[number] <= _host_routes(nodes[number]):
                        break
                    del waiting[number]
                if not waiting:
                    limit = min(limit, elapsed + (SETTLING if options.settle else 0))


def _host_routes(node: Node) -> set[str]:
    routes = json.loads(node.run("ip", "-json", "-4", "route", "show", "table", "all").stdout)
    return {route["dst"] for route in routes if route.get("type", "unicast") == "unicast"}
