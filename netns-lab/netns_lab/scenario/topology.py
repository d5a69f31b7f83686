"""Who can hear whom. A new kind of topology is a class in `schema` and a case in `lay_out`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import networkx as nx

from netns_lab.scenario import imports, movement, schema
from netns_lab.scenario.interfaces import Interfaces
from netns_lab.scenario.layout import Layout, check_size
from netns_lab.scenario.names import Names
from netns_lab.scenario.plan import Links, Quality, Waypoint
from primed.documents import DocumentError


def lay_out(scenario: schema.Scenario, medium: Quality, folder: Path) -> Layout:
    """`folder` is where the scenario's relative paths start."""
    topology = scenario.topology
    if scenario.movement and not isinstance(topology, schema.Scattered):
        raise DocumentError('movement: needs a topology of kind "random"')
    match topology:
        case schema.Scattered():
            return movement.scatter(scenario, topology, medium)
        case schema.Imported():
            has_radio = bool(scenario.radio) and scenario.radio != "none"
            return imports.lay_out(topology, medium, folder, has_radio=has_radio)
        case schema.Line(nodes=count):
            return _of_graph(nx.path_graph(count), medium, [(n, 0) for n in range(count)])
        case schema.Ring(nodes=count):
            angles = [math.tau * node / count for node in range(count)]
            places = [(-math.cos(angle), math.sin(angle)) for angle in angles]
            return _of_graph(nx.cycle_graph(count), medium, places)
        case schema.Grid(rows=rows, columns=columns):
            check_size(rows * columns)
            grid = nx.grid_2d_graph(rows, columns)
            places = [(column, -row) for row, column in grid]
            return _of_graph(nx.convert_node_labels_to_integers(grid), medium, places)
        case schema.Explicit():
            return _of_graph(_explicit(topology), medium, [])


def impaired(quality: Quality, impairment: schema.Impairment) -> Quality:
    given = {name: getattr(impairment, name) for name in schema.Impairment.__struct_fields__}
    return replace(quality, **{name: value for name, value in given.items() if value is not None})


def linked(
    links: Links, link: schema.Link, interfaces: Interfaces, medium: Quality, at: str
) -> Links:
    """The one or two directions that a `[[link]]` sets, whether or not the topology has them."""
    if link.between and link.source is None and link.to is None:
        a, b = interfaces.link(link.between, link.interface, f"{at}.between", make=True)
        pairs = [(a, b), (b, a)]
    elif link.source is not None and link.to is not None and not link.between:
        pairs = [interfaces.link((link.source, link.to), link.interface, at, make=True)]
    else:
        raise DocumentError(f"{at}: give either `between`, or `from` and `to`")
    return {pair: impaired(links.get(pair, medium), link) for pair in pairs}


def _of_graph(graph: nx.Graph, medium: Quality, places: Sequence[tuple[float, float]]) -> Layout:
    check_size(len(graph))
    number = {name: node for node, name in enumerate(graph)}
    links = {(number[a], number[b]): medium for a, b in graph.to_directed().edges}
    return Layout([str(name) for name in graph], links, [[Waypoint(0, *xy)] for xy in places])


def _explicit(topology: schema.Explicit) -> nx.Graph:
    """The nodes are in the order of `nodes`. Without it, whole numbers come first, by value."""
    nodes = list(dict.fromkeys(map(str, topology.nodes)))
    if not nodes:
        named = dict.fromkeys(str(name) for link in topology.links for name in link)
        nodes = sorted(named, key=lambda name: (0, len(name), name) if name.isdecimal() else (1,))
    names = Names(nodes)
    graph = nx.empty_graph(nodes)
    for i, link in enumerate(topology.links):
        a, b = names.pair(link, f"topology.links[{i}]")
        graph.add_edge(nodes[a], nodes[b])
    return graph
