"""What a protocol shows of its state. The field names are the JSON keys of `primectl`."""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class NeighborReport:
    address: str
    interface: str
    state: str  # "heard", "confirmed" or "unresponsive"
    last_heard: float  # seconds ago
    rtt_ms: float | None
    loss_in: float | None  # the share of its broadcasts that we miss
    loss_out: float | None  # and of ours that it misses
    cost: float  # a perfect link counts 1
    routes: int  # destinations for which it is our next hop
    problem: str | None


@dataclass(frozen=True, slots=True)
class OfferReport:
    """One neighbour's way to a destination, and why it was or was not taken."""

    neighbor: str
    interface: str
    distance: float  # by way of it
    link_cost: float
    sequence: int
    chosen: bool
    reason: str


@dataclass(frozen=True, slots=True)
class RouteReport:
    destination: str
    state: str  # "active", "idle" or "searching"
    next_hop: str | None
    interface: str | None
    distance: float | None  # a perfect link counts 1
    sequence: int | None
    enclave: str  # "inside", "fringe" (one hop from it) or "outside"
    offers: list[OfferReport]


@dataclass(frozen=True, slots=True)
class GroupReport:
    group: str
    member: bool
    source: bool
    relay: bool
    core: str | None
    next_hop: str | None
    distance: float | None
    children: list[str]
    enclave: str


@dataclass(frozen=True, slots=True)
class PrefixReport:
    """One gateway's offer."""

    prefix: str
    gateway: str
    state: str  # "active", "standby", "silent" or "down"
    distance: float
    flows: int  # that go by that gateway


@dataclass(frozen=True, slots=True)
class LanReport:
    interface: str
    prefixes: list[str]
    address: str  # ours there
    querier: str
    server: str | None  # the node that carries its multicast
    groups: list[str]


@dataclass(frozen=True, slots=True)
class Report:
    neighbors: list[NeighborReport]
    routes: list[RouteReport]
    groups: list[GroupReport]
    tables: dict[str, int]  # the entries in each table of soft state
    counters: dict[str, int]
    context: dict[str, float | str | bool] = field(default_factory=dict)  # readings that steer it
    prefixes: list[PrefixReport] = field(default_factory=list)
    lans: list[LanReport] = field(default_factory=list)
