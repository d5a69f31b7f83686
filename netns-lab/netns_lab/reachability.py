"""Who could reach whom, by any protocol."""

from collections.abc import Iterable

import networkx as nx

from netns_lab.plan import Links


def islands(links: Links, dead: Iterable[int] = ()) -> list[set[int]]:
    """The sets of nodes that are joined by links which pass something both ways."""
    passes = {pair for pair, quality in links.items() if quality.loss_of(broadcast=False) < 1}
    graph = nx.Graph(pair for pair in passes if pair[::-1] in passes)
    graph.remove_nodes_from(dead)
    return list(nx.connected_components(graph))
