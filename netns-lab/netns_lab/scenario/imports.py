"""A topology from another tool's file."""

from dataclasses import replace
from pathlib import Path

import networkx as nx

from netns_lab.scenario import formats, schema
from netns_lab.scenario.formats.contents import Edge, Graph, Movement
from netns_lab.scenario.layout import Layout, check_size
from netns_lab.scenario.plan import Quality, Waypoint
from primed.documents import DocumentError


class FileError(DocumentError):
    """A fault in the imported file, and not in the scenario that names it."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: {cause}")
        self.path = path


def lay_out(topology: schema.Imported, medium: Quality, folder: Path) -> Layout:
    path = folder / topology.path
    try:
        text = formats.text_of(path)
        if (reader := formats.reader_for(text)) is None:
            raise DocumentError("not meshnet-lab JSON, NetJSON, or ns-2 or BonnMotion movement")
        contents = reader(text)
    except DocumentError as error:
        raise FileError(path, error) from error
    if isinstance(contents, Graph):
        _refuse(topology, "a movement file", "range", "skip")
        return _of_graph(contents, topology, medium)
    _refuse(topology, "a topology file", "link_type", "largest_island", "worse_direction")
    return _of_movement(contents, topology, medium)


def _refuse(topology: schema.Imported, needs: str, *keys: str) -> None:
    for key in keys:
        if getattr(topology, key):
            raise DocumentError(f"topology.{key}: applies only to {needs}")


def _of_movement(movement: Movement, topology: schema.Imported, medium: Quality) -> Layout:
    paths = [[p._replace(time=p.time - topology.skip) for p in path] for path in movement.values()]
    return Layout.by_range(list(movement), paths, topology.range or schema.RANGE, medium)


def _of_graph(graph: Graph, topology: schema.Imported, medium: Quality) -> Layout:
    losses = _losses(_of_type(graph.edges, topology.link_type), medium.loss)
    if topology.worse_direction:
        losses = {pair: max(loss, losses[pair[::-1]]) for pair, loss in losses.items()}
    nodes = graph.nodes
    if topology.largest_island and nodes:
        working = nx.empty_graph(nodes)
        working.add_edges_from(p for p, loss in losses.items() if max(loss, losses[p[::-1]]) < 1)
        island = max(nx.connected_components(working), key=len)
        nodes = [node for node in nodes if node in island]
    check_size(len(nodes))
    number = {name: node for node, name in enumerate(nodes)}
    links = {
        (number[a], number[b]): replace(medium, loss=loss)
        for (a, b), loss in losses.items()
        if a in number and b in number
    }
    places = [graph.places[node] for node in nodes if node in graph.places]
    # Nodes that share a place are better drawn by their links.
    distinct = len(set(places)) == len(nodes)
    return Layout(nodes, links, [[Waypoint(0, *place)] for place in places if distinct])


def _of_type(edges: list[Edge], wanted: str | None) -> list[Edge]:
    if wanted is None:
        return edges
    if matching := [edge for edge in edges if edge.kind == wanted.strip().lower()]:
        return matching
    kinds = ", ".join(sorted({edge.kind for edge in edges if edge.kind})) or "no types"
    raise DocumentError(f"topology.link_type: no link is {wanted!r}; the file has {kinds}")


def _losses(edges: list[Edge], default: float) -> dict[tuple[str, str], float]:
    """Return the loss in each direction. Of several links between two nodes, the best counts."""
    losses: dict[tuple[str, str], float] = {}
    for edge in edges:
        ends = edge.source, edge.target
        for pair, loss in ((ends, edge.loss), (ends[::-1], edge.loss_back)):
            if edge.source != edge.target:
                losses[pair] = min(losses.get(pair, 1), default if loss is None else loss)
    return losses
