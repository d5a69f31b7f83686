"""Teams: nodes that move together, and talk among themselves. They are the first nodes."""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from netns_lab.scenario import schema
from netns_lab.scenario.mobility import group
from netns_lab.scenario.mobility.waypoint import anywhere, wander
from netns_lab.scenario.plan import Area, Track, Waypoint
from primed.documents import DocumentError


class Team(NamedTuple):
    kind: schema.Team
    at: str
    nodes: range


def of(scenario: schema.Scenario) -> list[Team]:
    topology, wanted = scenario.topology, sum(kind.count * kind.nodes for kind in scenario.team)
    if wanted and not isinstance(topology, schema.Scattered):
        raise DocumentError('team: needs a topology of kind "random"')
    if isinstance(topology, schema.Scattered) and wanted > topology.nodes:
        raise DocumentError(f"team: {wanted} nodes wanted, and the topology has {topology.nodes}")
    teams, first = [], 0
    for i, kind in enumerate(scenario.team):
        for _ in range(kind.count):
            teams.append(Team(kind, f"team[{i}]", range(first, first + kind.nodes)))
            first += kind.nodes
    return teams


def tracks(team: Team, area: Area, until: float, random: Random) -> Iterator[Track]:
    kind = team.kind
    if kind.around is None:
        model = schema.GroupMobility(
            spread=kind.spread, speed=kind.speed, inner_speed=kind.inner_speed, pause=kind.pause
        )
        yield from group.move(model, [Waypoint(0, 0, 0)] * kind.nodes, area, until, random)
        return
    if not all(0 <= at <= side for at, side in zip(kind.around, area, strict=True)):
        raise DocumentError(f"{team.at}.around: outside the topology's area")
    yield [Waypoint(0, *kind.around)]
    square, (left, bottom) = (
        (kind.spread, kind.spread),
        (at - kind.spread / 2 for at in kind.around),
    )
    for _ in team.nodes[1:]:
        track = wander(
            anywhere(square, random), square, kind.inner_speed, kind.pause, until, random
        )
        yield [point._replace(x=left + point.x, y=bottom + point.y) for point in track]
