"""The way back to each source that asked for a destination, which steers the answer (III-B)."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime.messages import MR, MeshRequest
from primed.protocol.prime.paper.rounds import Round

MAX_PATHS = 16  # for each destination


class ReversePath(Struct):
    source: Address
    previous: Neighbor
    hops: int
    known: Round | None  # the answer must be newer than this
    thorough: bool
    expires: float
    steered: bool = False  # an answer is on its way, and we are on its path


class ReversePaths:
    def __init__(self) -> None:
        self._paths: dict[Address, ReversePath] = {}

    def __iter__(self) -> Iterator[ReversePath]:
        return iter(self._paths.values())

    def add(self, request: MeshRequest, previous: Neighbor, expires: float) -> ReversePath:
        self._paths.pop(request.source, None)
        if len(self._paths) >= MAX_PATHS:
            del self._paths[next(iter(self._paths))]
        known, thorough = Round.known_to(request), bool(request.flags & MR.THOROUGH)
        path = ReversePath(request.source, previous, request.hops, known, thorough, expires)
        self._paths[request.source] = path
        return path

    def steer(self, to_source: float) -> None:
        """III-F: an answer passes through those that are nearer to the source than its sender."""
        for path in self._paths.values():
            path.steered |= to_source > (0 if path.thorough else path.hops)

    def answered_by(self, round_: Round) -> list[ReversePath]:
        return [p for p in self._paths.values() if p.steered and round_.newer_than(p.known)]

    def drop(self, condition: Callable[[ReversePath], bool]) -> None:
        self._paths = {path.source: path for path in self if not condition(path)}
