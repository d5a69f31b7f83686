"""Where nodes are over time, and who is then in range."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from netns_lab.scenario.plan import Pair, Track

STEP = 0.25  # seconds between looks at who is in range
_CHUNK = 256  # steps that are worked out together

Points: TypeAlias = NDArray[np.float64]


def positions(track: Track, times: Points) -> Points:
    """One row of x, y and z for each time. A node stands still beyond the ends of its track."""
    first, last = (
        bisect_right(track, time, key=lambda point: point.time)
        for time in ((times.min(), times.max()) if len(times) else (0, 0))
    )
    when, *axes = np.array(track[max(0, first - 1) : last + 1], dtype=float).T
    return np.column_stack([np.interp(times, when, axis) for axis in axes])


def starts(tracks: Sequence[Track]) -> Points:
    """One row of x, y and z for each node, at time 0."""
    return np.array(
        [
            track[0][1:]
            if len(track) == 1 or track[0].time >= 0 < track[1].time
            else positions(track, np.zeros(1))[0]
            for track in tracks
        ],
        dtype=float,
    )


def in_range(tracks: Sequence[Track], radio_range: float, duration: float) -> Iterator[set[Pair]]:
    """For each step from time 0, the pairs in range, lower number first."""
    moving = any(len(track) > 1 for track in tracks)
    times = np.arange(0, duration if moving else STEP, STEP)
    for start in range(0, len(times), _CHUNK):
        chunk = np.stack([positions(track, times[start : start + _CHUNK]) for track in tracks], 1)
        for points in chunk:
            yield scipy.spatial.KDTree(points).query_pairs(radio_range)
