"""A network's nodes, links and tracks, before any event or traffic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy  # it loads a subpackage on first use, which spares most commands half a second
from numpy.typing import NDArray

from netns_lab.scenario import schema, tracks
from netns_lab.scenario.plan import LinkChanges, Links, Pair, Quality, Track
from primed.documents import DocumentError


@dataclass(slots=True)
class Layout:
    nodes: list[str]
    links: Links
    tracks: list[Track] = field(default_factory=list)  # one for each node, or none
    # Set if distance decides the links; otherwise tracks are only for drawing.
    radio_range: float | None = None
    trace_ends: float = 0.0  # when the movement from a file does

    @classmethod
    def by_range(
        cls, nodes: list[str], paths: list[Track], radio_range: float, medium: Quality
    ) -> "Layout":
        check_size(len(nodes))
        pairs = pairs_in_range(tracks.starts(paths), radio_range)
        links = dict.fromkeys(_both_ways(map(tuple, pairs.tolist())), medium)
        return cls(nodes, links, paths, radio_range)

    def moves(self, duration: float, medium: Quality) -> Iterator[tuple[float, LinkChanges]]:
        """The links that movement makes and breaks."""
        if self.radio_range is None:
            return
        check_movement(sum(len(path) > 1 for path in self.tracks) and len(self.nodes), duration)
        before = None
        for step, now in enumerate(tracks.in_range(self.tracks, self.radio_range, duration)):
            if before is not None and now != before:
                changes: LinkChanges = dict.fromkeys(_both_ways(before - now))
                yield step * tracks.STEP, changes | dict.fromkeys(_both_ways(now - before), medium)
            before = now


def pairs_in_range(points: tracks.Points, radio_range: float) -> NDArray[np.intp]:
    """One row for each pair, lower number first."""
    tree = scipy.spatial.KDTree(points)
    check_links((tree.count_neighbors(tree, radio_range) - len(points)) // 2)
    return np.asarray(tree.query_pairs(radio_range, output_type="ndarray"))


def check_links(links: int) -> None:
    if links > schema.MAX_LINKS:
        raise DocumentError(f"topology: more than the limit of {schema.MAX_LINKS:,} links")


def check_size(nodes: int) -> None:
    if not 0 < nodes <= schema.MAX_NODES:
        raise DocumentError(f"topology: {nodes} nodes, where 1 to {schema.MAX_NODES} are allowed")


def check_movement(nodes: int, duration: float) -> None:
    if nodes * duration > schema.MAX_MOVEMENT:
        raise DocumentError(
            f"duration: moving nodes times seconds is over the limit of {schema.MAX_MOVEMENT:,}"
        )


def _both_ways(pairs: Iterable[Pair]) -> list[Pair]:
    return [pair for a, b in sorted(pairs) for pair in ((a, b), (b, a))]
