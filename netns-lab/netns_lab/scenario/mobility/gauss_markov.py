"""Gauss-Markov: each second, speed and heading keep a share of what they were, and drift."""

import math
from random import Random

from netns_lab.scenario import schema
from netns_lab.scenario.plan import Area, Track, Waypoint


def move(
    model: schema.GaussMarkov, starts: list[Waypoint], area: Area, until: float, random: Random
) -> list[Track]:
    return [_walk(model, start, area, until, Random(random.getrandbits(64))) for start in starts]


def _walk(
    model: schema.GaussMarkov, start: Waypoint, area: Area, until: float, random: Random
) -> Track:
    def drift(value: float, mean: float, deviation: float) -> float:
        noise = math.sqrt(1 - model.memory**2) * random.gauss(0, deviation)
        return model.memory * value + (1 - model.memory) * mean + noise

    course = heading = random.uniform(0, math.tau)
    speed, x, y = model.speed, start.x, start.y
    track = [start]
    for second in range(1, math.ceil(until) + 1):
        x += max(0, speed) * math.cos(heading)
        y += max(0, speed) * math.sin(heading)
        # The walk is on an unbounded plane. Folding it onto the area makes the node bounce off the
        # edges.
        track.append(Waypoint(second, _folded(x, area[0]), _folded(y, area[1])))
        speed = drift(speed, model.speed, model.speed_deviation)
        heading = drift(heading, course, model.turn_deviation)
    return track


def _folded(value: float, size: float) -> float:
    return size - abs(value % (2 * size) - size)
