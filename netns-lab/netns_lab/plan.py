"""A scenario with every random choice made: all that an engine needs, and the same for each.

Nodes are numbers from 0. Time is in seconds, and traffic starts at 0.
"""

import math
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from typing import Any, NamedTuple, TypeAlias

MESH = IPv4Network("10.0.0.0/16")
INTERFACE = "wlan0"
MTU = 1500
_UNICAST_TRIES = 4  # Wi-Fi retries unicast, and never broadcast


def address_of(node: int) -> IPv4Address:
    return MESH[node + 1]


@dataclass(frozen=True, slots=True)
class Quality:
    """One direction of a link."""

    loss: float = 0.0  # of broadcasts
    unicast_loss: float | None = None  # if not what the retries make of `loss`
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    rate_kbps: float | None = None

    def loss_of(self, *, broadcast: bool) -> float:
        if broadcast:
            return self.loss
        return self.loss**_UNICAST_TRIES if self.unicast_loss is None else self.unicast_loss

    @property
    def takes_time(self) -> bool:
        return bool(self.delay_ms or self.jitter_ms or self.rate_kbps)


Pair: TypeAlias = tuple[int, int]  # sender, hearer
Links: TypeAlias = dict[Pair, Quality]
LinkChanges: TypeAlias = dict[Pair, Quality | None]


def change_links(links: Links, changes: LinkChanges) -> None:
    for pair, quality in changes.items():
        if quality is None:
            links.pop(pair, None)
        else:
            links[pair] = quality


class Waypoint(NamedTuple):
    time: float
    x: float
    y: float
    z: float = 0.0


Track: TypeAlias = list[Waypoint]  # a node goes straight from each to the next
Area: TypeAlias = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Flow:
    source: int
    destination: int | str  # a node, or a group's address
    rate: float
    size: int  # of the UDP payload
    start: float
    stop: float

    @property
    def count(self) -> int:
        return max(0, math.ceil((self.stop - self.start) * self.rate - 1e-9))

    def time_of(self, number: int) -> float:
        return self.start + number / self.rate


@dataclass(frozen=True, slots=True)
class SetLinks:
    changes: LinkChanges


@dataclass(frozen=True, slots=True)
class Kill:
    node: int


@dataclass(frozen=True, slots=True)
class Start:
    node: int


@dataclass(frozen=True, slots=True)
class Join:
    node: int
    group: str


@dataclass(frozen=True, slots=True)
class Leave:
    node: int
    group: str


@dataclass(frozen=True, slots=True)
class Run:
    node: int
    argv: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class CutFlow:
    """Cut the middle link of whatever path this flow is then taking."""

    flow: int


Step: TypeAlias = SetLinks | CutFlow | Kill | Start | Join | Leave | Run


@dataclass(frozen=True, slots=True)
class Plan:
    name: str
    seed: int
    duration: float
    nodes: list[str]  # their names
    links: Links  # at time 0
    members: list[Join] = field(default_factory=list)  # from before time 0
    flows: list[Flow] = field(default_factory=list)
    steps: list[tuple[float, Step]] = field(default_factory=list)  # in order of time
    events: list[tuple[float, str]] = field(default_factory=list)  # as the scenario put them
    tracks: list[Track] = field(default_factory=list)  # one for each node, or none
    parameters: dict[str, Any] = field(default_factory=dict)  # the protocol's
