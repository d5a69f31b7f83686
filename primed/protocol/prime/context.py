"""What a node senses of its surroundings, and what it does about it (III-I, and CAROM's III-F).

Readings are taken once a period, and only while some neighbour is being heard.
"""

import math

from primed.protocol.contract import RadioRead, ReadRadio
from primed.protocol.prime.node import Node

_FRAME_TIME = 150e-6  # seconds that each frame takes beyond its bytes: preamble, spacing and ack
_QUEUE_SCALE = 0.02
_MAX_SLOWDOWN = 10


def sample(node: Node) -> None:
    context, since = node.context, node.now - node.parameters.period
    around = frozenset(n for n, link in node.links.items() if link.heard > since)
    if both := around | context.neighbors:
        changed = len(around ^ context.neighbors) / len(both)
        context.mobility = _averaged(node, context.mobility, changed)
    context.neighbors = around
    node.actions.append(ReadRadio())


def hear_radio(node: Node, reading: RadioRead) -> None:
    context = node.context
    then, before = context.readings.get(reading.interface, (node.now, reading))
    context.readings[reading.interface] = node.now, reading
    context.queue = _averaged(node, context.queue, reading.queue)
    if node.now == then:
        return
    # Some drivers report a busy time that never moves, which is no report.
    if reading.busy and before.busy and reading.busy[1] > before.busy[1]:
        context.source = "radio"
        busy = (reading.busy[0] - before.busy[0]) / (reading.busy[1] - before.busy[1])
    else:
        context.source = "traffic"
        sending = (reading.size - before.size) * 8 / (node.parameters.channel_mbps * 1e6)
        busy = (sending + (reading.frames - before.frames) * _FRAME_TIME) / (node.now - then)
    context.contention = _averaged(node, context.contention, min(1, max(0, busy)))


def parents_wanted(node: Node) -> int:
    """The first strategy: a second next hop joins the mesh while the channel has room."""
    return 2 if node.parameters.adaptive_size and _is_light(node) else 1


def lingering(node: Node) -> float:
    """The second: how long a mesh member stays one after its last child has gone."""
    return (
        node.parameters.active_time if node.parameters.adaptive_dynamics and _is_light(node) else 0
    )


def slowdown(node: Node) -> float:
    """The third: the wait for the channel grows as a queue's does, by 1 / (1 - load)."""
    if not node.parameters.adaptive_timers:
        return 1
    return 1 / max(1 - node.context.contention, 1 / _MAX_SLOWDOWN)


def cost(node: Node, feasible_neighbors: int) -> int:
    """CAROM's equation 8: our own share of a route's cost, in thousandths."""
    context = node.context
    queue = 1 - math.exp(-_QUEUE_SCALE * context.queue)
    readings = (context.contention, context.mobility, queue, 1 / max(1, feasible_neighbors))
    weighted = zip(node.parameters.context_weights, readings, strict=True)
    return round(1000 * sum(weight * reading for weight, reading in weighted))


def _is_light(node: Node) -> bool:
    return node.context.contention < node.parameters.light_load


def _averaged(node: Node, average: float, reading: float) -> float:
    return average + node.parameters.smoothing * (reading - average)
