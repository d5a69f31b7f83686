"""A topology from another tool's file."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import networkx as nx

from netns_lab.scenario import formats, schema
from netns_lab.scenario.formats import maps
from netns_lab.scenario.formats.contents import Edge, Graph, Movement, Timing, UnknownKindError
from netns_lab.scenario.layout import Layout, check_size
from netns_lab.scenario.plan import Quality, Waypoint
from primed.documents import DocumentError


class FileError(DocumentError):
    """A fault in the imported file, and not in the scenario that names it."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: {cause}")
        self.path = path


@contextmanager
def _no_collection() -> Iterator[None]:
    """A large file makes millions of objects and no cycles, so collecting only takes time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_collection()
def lay_out(topology: schema.Imported, medium: Quality, folder: Path, *, has_radio: bool) -> Layout:
    path = folder / topology.path
    try:
        text = formats.text_of(path)
        if (reader := formats.reader_for(text)) is None:
            raise UnknownKindError
        contents = reader(text)
    except DocumentError as error:
        raise FileError(path, error) from error
    if isinstance(contents, Graph):
        _refuse(topology, "a movement file", "range", "skip")
        return _of_graph(contents, topology, medium, has_radio)
    _refuse(topology, "a topology file", "link_type", "largest_island", "worse_direction")
    return _of_movement(contents, topology, medium)


def _refuse(topology: schema.Imported, needs: str, *keys: str) -> None:
    for key in keys:
        if getattr(topology, key):
            raise DocumentError(f"topology.{key}: applies only to {needs}")


def _of_movement(movement: Movement, topology: schema.Imported, medium: Quality) -> Layout:
    paths = list(movement.values())
    if skip := topology.skip:
        paths = [[Waypoint(time - skip, x, y, z) for time, x, y, z in path] for path in paths]
    layout = Layout.by_range(list(movement), paths, topology.range or schema.RANGE, medium)
    layout.trace_ends = max((path[-1].time for path in paths if len(path) > 1), default=0)
    return layout


def _of_graph(graph: Graph, topology: schema.Imported, medium: Quality, has_radio: bool) -> Layout:
    if len(graph.nodes) > schema.MAX_NODES and not topology.largest_island:
        raise DocumentError(
            f"topology: {len(graph.nodes)} nodes, where 1 to {schema.MAX_NODES} are allowed;"
            " topology.largest_island may keep fewer"
        )
    edges = _of_type(graph.edges, topology.link_type)
    losses = _losses(edges, medium.loss)
    timings = {} if has_radio else _timings(edges)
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

    @cache
    def quality(loss: float, timing: Timing | None) -> Quality:
        given = {key: value for key, value in timing._asdict().items() if value} if timing else {}
        return replace(medium, loss=loss, **given)

    links = {
        (number[a], number[b]): quality(loss, timings.get((a, b)))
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
    for kind in (wanted.strip().lower(), maps.kind_of(wanted)):
        if matching := [edge for edge in edges if edge.kind == kind]:
            return matching
    kinds = ", ".join(sorted({edge.kind for edge in edges if edge.kind})) or "no types"
    raise DocumentError(f"topology.link_type: no link is {wanted!r}; the file has {kinds}")


def _losses(edges: list[Edge], default: float) -> dict[tuple[str, str], float]:
    """Return the loss in each direction. Of several links between two nodes, the best counts."""
    losses: dict[tuple[str, str], float] = {}
    for a, b, there, back, _, _ in edges:
        if a != b:
            losses[a, b] = min(losses.get((a, b), 1), default if there is None else there)
            losses[b, a] = min(losses.get((b, a), 1), default if back is None else back)
    return losses


def _timings(edges: list[Edge]) -> dict[tuple[str, str], Timing | None]:
    """Return the timing of the link that loses least, in each direction."""
    timed = sorted((edge for edge in edges if edge.timing), key=lambda edge: edge.loss or 0)
    return {(edge.source, edge.target): edge.timing for edge in reversed(timed)}
