"""Which nodes could reach each other under an ideal routing protocol."""

import math
from collections.abc import Iterable

import networkx as nx

from netns_lab.scenario.plan import Links, Plan


def islands(plan: Plan, links: Links, dead: Iterable[int] = ()) -> list[set[int]]:
    """The sets of nodes that are joined by links which pass something both ways."""
    passes = {pair for pair, quality in links.items() if quality.loss_of(broadcast=False) < 1}
    graph = nx.Graph(plan.ends(pair) for pair in passes if pair[::-1] in passes)
    graph.remove_nodes_from(dead)
    return list(nx.connected_components(graph))


def best_delivery(links: Links, source: int, destination: int) -> float:
    """The share of unicast that the best single path would deliver."""
    graph = nx.empty_graph([source, destination], nx.DiGraph)
    for pair, quality in links.items():
        if (loss := quality.loss_of(broadcast=False)) < 1:
            graph.add_edge(*pair, weight=-math.log(1 - loss))
    try:
        return math.exp(-nx.dijkstra_path_length(graph, source, destination))
    except nx.NetworkXNoPath:
        return 0.0
