"""Group mobility: each team's square wanders over the area, and its members wander within it."""

from random import Random

import numpy as np

from netns_lab.scenario import schema
from netns_lab.scenario.mobility.waypoint import anywhere, wander
from netns_lab.scenario.plan import Area, Track, Waypoint
from netns_lab.scenario.tracks import positions


def move(
    model: schema.GroupMobility, starts: list[Waypoint], area: Area, until: float, random: Random
) -> list[Track]:
    square = min(model.spread, area[0]), min(model.spread, area[1])
    room = area[0] - square[0], area[1] - square[1]  # for the square's corner
    corners = [
        wander(anywhere(room, random), room, model.speed, model.pause, until, random)
        for _ in range(model.teams)
    ]
    return [
        _sum(
            corners[member * model.teams // len(starts)],
            wander(anywhere(square, random), square, model.inner_speed, model.pause, until, random),
        )
        for member in range(len(starts))
    ]


def _sum(first: Track, second: Track) -> Track:
    times = np.unique([point.time for point in (*first, *second)]).astype(float)
    points = positions(first, times) + positions(second, times)
    return [Waypoint(*row) for row in np.column_stack([times, points]).tolist()]
