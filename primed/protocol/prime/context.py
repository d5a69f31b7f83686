"""What a node senses of its surroundings, and what it does about it (III-I, and CAROM's III-F).

Readings are taken once a period while some neighbour is being heard, and more often in a crowd.
"""

import math

from primed.protocol.contract import RadioRead, ReadRadio
from primed.protocol.prime.node import Node
from primed.protocol.prime.records import Link

_FRAME_TIME = 150e-6  # seconds that each frame takes beyond its bytes: preamble, spacing and ack
_QUEUE_SCALE = 0.02
_MAX_SLOWDOWN = 10
_CROWD = 5  # neighbours. With fewer, no other copy makes up for one that is lost
_COPY_TIME = 500e-6  # seconds of air for a small frame that needs retries
_MOST_FEARED = 0.35  # the most contention that we take on a guess
_PEEKS = 12  # in a period, at most
_COLLISIONS = 5  # in a row, on a channel that is always busy


def sample(node: Node) -> None:
    context, since = node.context, node.now - node.parameters.period
    around = frozenset(n for n, link in node.links.items() if link.heard > since)
    if both := around | context.neighbors:
        changed = len(around ^ context.neighbors) / len(both)
        context.mobility = _averaged(node, context.mobility, changed)
    context.neighbors = around
    context.asked = node.now
    node.actions.append(ReadRadio())


def hear_bundle(node: Node, link: Link, number: int) -> None:
    excused = 1 + int(_COLLISIONS * node.context.peak) if is_crowded(node) else 0
    if 0 < link.quality.heard_bundle(number, excused) <= _COLLISIONS:
        link.missed = node.now
    # Signalling comes in bursts, and can jam the channel long before the period is over.
    if _may_crowd(node) and node.now - node.context.asked >= node.parameters.period / _PEEKS:
        node.context.asked = node.now
        node.actions.append(ReadRadio())


def hear_radio(node: Node, reading: RadioRead) -> None:
    context = node.context
    then, before = context.readings.get(reading.interface, (node.now, reading))
    context.readings[reading.interface] = node.now, reading
    over_loss = context.over_loss.pop(reading.interface, 0)
    if node.now == then:
        return
    # Some drivers report a busy time that never moves, which is no report.
    if reading.busy and before.busy and reading.busy[1] > before.busy[1]:
        context.source, unheard = "radio", 0.0
        busy = (reading.busy[0] - before.busy[0]) / (reading.busy[1] - before.busy[1])
    else:
        context.source = "traffic"
        sending = (reading.size - before.size) * 8 / (node.parameters.channel_mbps * 1e6)
        busy = (sending + (reading.frames - before.frames) * _FRAME_TIME) / (node.now - then)
        # We do not hear our neighbours' unicast. If the loss is from collisions, all have as much.
        unheard = over_loss * len(node.links) * _COPY_TIME / (node.now - then)
    periods = (node.now - then) / node.parameters.period
    busy = context.busy[reading.interface] = min(1, max(0, busy))
    context.queue = _averaged(node, context.queue, reading.queue, periods)
    context.contention = _averaged(node, context.contention, busy, periods)
    feared = max(busy, min(busy + unheard, _MOST_FEARED)) if _collides(node) else 0
    context.peak = max(feared, _averaged(node, context.peak, feared, periods))


def is_crowded(node: Node) -> bool:
    """Collisions now lose more than weak links do, and every repeat causes more of them."""
    return node.context.peak >= node.parameters.crowded_load and _may_crowd(node)


def has_room(node: Node, full: float) -> bool:
    """By the latest readings, no interface was that busy or had a queue."""
    context = node.context
    return all(
        context.busy[name] < full and context.readings[name][1].queue <= 1
        for name in node.interfaces
        if name in context.busy
    )


def radio_tells(node: Node, link: Link) -> bool:
    told = node.context.told.get(link.neighbor.interface, -math.inf)
    return node.now - told < node.parameters.memory_time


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


def _collides(node: Node) -> bool:
    """A weak link loses its own frames, and collisions lose everybody's."""
    since = node.now - node.parameters.period
    missed = [link.missed > since for link in node.links.values() if link.heard > since]
    return sum(missed) >= max(3, len(missed) / 3)


def _may_crowd(node: Node) -> bool:
    return node.parameters.yielding and len(node.links) >= _CROWD


def _averaged(node: Node, average: float, reading: float, periods: float = 1) -> float:
    return reading + math.pow(1 - node.parameters.smoothing, periods) * (average - reading)
