"""Nodes scattered at random, and moved by the scenario's models."""

from random import Random

import networkx as nx

from netns_lab.scenario import schema, teams
from netns_lab.scenario.layout import Layout, check_movement
from netns_lab.scenario.mobility import MODELS
from netns_lab.scenario.mobility.waypoint import anywhere
from netns_lab.scenario.names import Names
from netns_lab.scenario.plan import Quality
from primed.documents import DocumentError

_DRAWS = 200


def scatter(scenario: schema.Scenario, topology: schema.Scattered, medium: Quality) -> Layout:
    nodes = [str(node) for node in range(topology.nodes)]
    models = scenario.movement if isinstance(scenario.movement, list) else [scenario.movement]
    all_teams = teams.of(scenario)
    in_teams = all_teams[-1].nodes.stop if all_teams else 0
    movers = _movers(models, Names(nodes), in_teams)
    check_movement(in_teams + sum(map(len, movers)), scenario.duration)

    for draw in range(_DRAWS):
        random = Random(f"{scenario.seed} places {draw}")
        paths = [[anywhere(topology.area, random)] for _ in nodes]
        for model, some in zip(models, movers, strict=True):
            starts = [paths[node][0] for node in some]
            moved = MODELS[type(model)](model, starts, topology.area, scenario.duration, random)
            for node, path in zip(some, moved, strict=True):
                paths[node] = path
        paths[:in_teams] = [
            track
            for number, team in enumerate(all_teams)
            for track in teams.tracks(
                team,
                topology.area,
                scenario.duration,
                Random(f"{scenario.seed} team {number} {draw}"),
            )
        ]
        layout = Layout.by_range(nodes, paths, topology.range, medium)
        if not topology.connected or _is_connected(layout):
            return layout
    raise DocumentError(
        f"topology.connected: none of {_DRAWS} draws was; add nodes or range, or shrink the area"
    )


def _movers(models: list[schema.Model], names: Names, in_teams: int) -> list[list[int]]:
    """Return the nodes that each model moves. A model that names none gets all the rest."""
    movers: list[list[int]] = []
    free = set(range(in_teams, len(names.nodes)))
    for i, model in enumerate(models):
        some = [names.find(name, f"movement[{i}].nodes") for name in model.nodes or ()]
        if len(free - set(some)) != len(free) - len(some):
            raise DocumentError(f"movement[{i}].nodes: a node can move in only one way")
        free -= set(some)
        movers.append(some)
    for count, i in enumerate(i for i, model in enumerate(models) if model.nodes is None):
        if count:
            raise DocumentError(f"movement[{i}].nodes: missing; only one model may leave it out")
        movers[i] = sorted(free)
    return movers


def _is_connected(layout: Layout) -> bool:
    graph = nx.empty_graph(len(layout.nodes))
    graph.add_edges_from(layout.links)
    return bool(nx.is_connected(graph))
