"""Mobility models. A new one is a module, a class in `scenario.schema`, and a line here."""

from collections.abc import Callable
from random import Random
from typing import Any

from netns_lab.scenario import schema
from netns_lab.scenario.mobility import gauss_markov, group, waypoint
from netns_lab.scenario.plan import Area, Track, Waypoint

# Each takes its table, the nodes' starting points, the area, the duration and its randomness.
MODELS: dict[type, Callable[[Any, list[Waypoint], Area, float, Random], list[Track]]] = {
    schema.RandomWaypoint: waypoint.move,
    schema.GroupMobility: group.move,
    schema.GaussMarkov: gauss_markov.move,
}
