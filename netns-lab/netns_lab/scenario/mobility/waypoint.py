"""Random waypoint: go straight to a random point at a random speed, pause, and repeat."""

import math
from random import Random

from netns_lab.scenario import schema
from netns_lab.scenario.plan import Area, Track, Waypoint

_SHORTEST_LEG = 0.05  # seconds, so that a tiny area cannot make a track without end


def move(
    model: schema.RandomWaypoint, starts: list[Waypoint], area: Area, until: float, random: Random
) -> list[Track]:
    return [wander(start, area, model.speed, model.pause, until, random) for start in starts]


def anywhere(area: Area, random: Random) -> Waypoint:
    return Waypoint(0, random.uniform(0, area[0]), random.uniform(0, area[1]))


def wander(
    start: Waypoint, area: Area, speed: schema.Speed, pause: float, until: float, shared: Random
) -> Track:
    # Each track has its own generator, so a longer run extends it without changing other tracks.
    random = Random(shared.getrandbits(64))
    slowest, fastest = speed if isinstance(speed, list) else (speed, speed)
    track = [start]
    while track[-1].time < until and (pace := random.uniform(slowest, fastest)):
        here, there = track[-1], anywhere(area, random)
        arrival = here.time + max(_SHORTEST_LEG, math.dist(here[1:], there[1:]) / pace)
        track.append(there._replace(time=arrival))
        if pause:
            track.append(there._replace(time=arrival + pause))
    return track
