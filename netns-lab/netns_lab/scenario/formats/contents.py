"""What a file of another tool can tell us."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from netns_lab.scenario.plan import Track
from primed.documents import DocumentError

_LARGEST = 1e12

Movement: TypeAlias = dict[str, Track]
Places: TypeAlias = dict[str, tuple[float, float]]


class UnknownKindError(DocumentError):
    def __init__(self) -> None:
        super().__init__(
            "not a kind of file that the lab reads. It reads a TOML scenario; a map in meshnet-lab"
            " JSON, NetJSON, meshviewer.json, HopGlass graph.json, batadv-vis jsondoc, olsrd"
            " jsoninfo or txtinfo, GraphML, GML or CORE XML; and ns-2 or BonnMotion movement"
        )


class Timing(NamedTuple):
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    rate_kbps: float | None = None


class Edge(NamedTuple):
    source: str
    target: str
    loss: float | None  # from the source to the target; None if the file does not say
    loss_back: float | None
    kind: str | None
    timing: Timing | None = None  # from the source to the target


@dataclass(slots=True)
class Graph:
    nodes: list[str]
    edges: list[Edge]
    places: Places = field(default_factory=dict)


def number(word: str, line: int) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not abs(value) < _LARGEST:
        raise DocumentError(f"line {line}: {word[:40]!r} is not a usable number")
    return value


def numbers(words: list[str], line: int) -> list[float]:
    with suppress(ValueError):
        values = list(map(float, words))
        if sum(map(abs, values)) < _LARGEST:
            return values
    return [number(word, line) for word in words]
