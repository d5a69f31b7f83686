"""Who can hear whom. A new kind of topology is a class in `schema` and a case here."""

from dataclasses import dataclass, replace

import networkx as nx

from netns_lab.plan import Links, Quality
from netns_lab.scenario import schema
from netns_lab.scenario.names import Names
from primed.documents import DocumentError


@dataclass(slots=True)
class Layout:
    nodes: list[str]
    links: Links


def lay_out(topology: schema.Topology, medium: Quality) -> Layout:
    graph: nx.Graph
    match topology:
        case schema.Line():
            graph = nx.path_graph(topology.nodes)
        case schema.Ring():
            graph = nx.cycle_graph(topology.nodes)
        case schema.Grid():
            check_size(topology.rows * topology.columns)
            graph = nx.convert_node_labels_to_integers(
                nx.grid_2d_graph(topology.rows, topology.columns)
            )
        case schema.Explicit():
            graph = _explicit(topology)
    check_size(len(graph))
    number = {name: node for node, name in enumerate(graph)}
    links = {(number[a], number[b]): medium for a, b in graph.to_directed().edges}
    return Layout([str(name) for name in graph], links)


def check_size(nodes: int) -> None:
    if not 0 < nodes <= schema.MAX_NODES:
        raise DocumentError(f"topology: {nodes} nodes, where 1 to {schema.MAX_NODES} are allowed")


def impaired(quality: Quality, impairment: schema.Impairment) -> Quality:
    given = {name: getattr(impairment, name) for name in schema.Impairment.__struct_fields__}
    return replace(quality, **{name: value for name, value in given.items() if value is not None})


def apply_link(links: Links, link: schema.Link, names: Names, medium: Quality, at: str) -> None:
    """Set the quality of a link or of one direction, adding it if the topology lacks it."""
    if link.between and link.source is None and link.to is None:
        a, b = names.pair(link.between, f"{at}.between")
        pairs = [(a, b), (b, a)]
    elif link.source is not None and link.to is not None and not link.between:
        pairs = [names.pair((link.source, link.to), at)]
    else:
        raise DocumentError(f"{at}: give either `between`, or `from` and `to`")
    for pair in pairs:
        links[pair] = impaired(links.get(pair, medium), link)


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
