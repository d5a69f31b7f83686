"""Predicting the topology from location vectors (2.3), and finding paths in it."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import combinations, pairwise
from typing import TypeAlias

from primed.protocol.addresses import Address
from primed.protocol.common.positions import distance
from primed.protocol.contract import Fix
from primed.protocol.lpbr.messages import MAX_TREE, Path, Tree

Graph: TypeAlias = Mapping[Address, Iterable[Address]]


def topology(fixes: Mapping[Address, Fix], radio_range: float) -> Graph:
    graph: dict[Address, list[Address]] = {address: [] for address in fixes}
    for a, b in combinations(fixes, 2):
        if distance(fixes[a], fixes[b]) <= radio_range:
            graph[a].append(b)
            graph[b].append(a)
    return graph


def disjoint_paths(graph: Graph, start: Address, end: Address) -> Iterator[Path]:
    """6.5: the shortest path, then the shortest without its relays, and so on."""
    used: set[Address] = set()
    direct = end in graph[start]
    if direct:
        yield start, end
    graph = {**graph, start: [node for node in graph[start] if node != end]}
    while end in (parents := _parents(graph, start, used)):
        path = _path_to(end, parents)
        used.update(path[1:-1])
        yield path


def tree_of(root: Address, paths: Iterable[Path]) -> Tree:
    """The shortest routes from the root to the ends of these paths, over their links alone."""
    graph: dict[Address, dict[Address, None]] = {}
    ends = []
    for path in paths:
        ends.append(path[-1])
        for a, b in pairwise(path):
            graph.setdefault(a, {})[b] = None
    parents = _parents(graph, root, set())
    # In order of their paths, each node comes right after its parent's earlier branches.
    branches = {_path_to(end, parents) for end in ends if end in parents}
    steps = sorted({path[: n + 1] for path in branches for n in range(1, len(path))})
    return tuple((len(step) - 1, step[-1]) for step in steps[:MAX_TREE])


def uses(path: Path, a: Address, b: Address) -> bool:
    return any(link in ((a, b), (b, a)) for link in pairwise(path))


def _parents(graph: Graph, start: Address, avoided: Set[Address]) -> dict[Address, Address | None]:
    parents: dict[Address, Address | None] = {start: None}
    queue = deque([start])
    while queue:
        for neighbor in graph.get(node := queue.popleft(), ()):
            if neighbor not in parents and neighbor not in avoided:
                parents[neighbor] = node
                queue.append(neighbor)
    return parents


def _path_to(end: Address, parents: Mapping[Address, Address | None]) -> Path:
    path = [end]
    while parent := parents[path[-1]]:
        path.append(parent)
    return tuple(reversed(path))
