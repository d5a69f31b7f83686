"""What a file of another tool can tell us."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from netns_lab.scenario.plan import Track
from primed.documents import DocumentError

_LARGEST = 1e12

Movement: TypeAlias = dict[str, Track]


class Edge(NamedTuple):
    source: str
    target: str
    loss: float | None  # from the source to the target; None if the file does not say
    loss_back: float | None
    kind: str | None


@dataclass(slots=True)
class Graph:
    nodes: list[str]
    edges: list[Edge]
    places: dict[str, tuple[float, float]] = field(default_factory=dict)


def number(word: str, line: int) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST:
        raise DocumentError(f"line {line}: {word[:40]!r} is not a usable number")
    return value
