"""What a protocol shows of its state. The field names are the JSON keys of `primectl`."""

from collections import Counter
from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace


class NeighborReport(Struct, frozen=True, kw_only=True):
    address: str
    interface: str
    state: str  # "heard", "confirmed" or "unresponsive"
    last_heard: float  # seconds ago
    rtt_ms: float | None = None
    loss_in: float | None = None  # the share of its broadcasts that we miss
    loss_out: float | None = None  # and of ours that it misses
    cost: float = 1.0  # a perfect link counts 1
    routes: int  # destinations for which it is our next hop
    problem: str | None


class OfferReport(Struct, frozen=True):
    """One neighbour's way to a destination, and why it was or was not taken."""

    neighbor: str
    interface: str
    distance: float  # by way of it
    link_cost: float
    sequence: int
    chosen: bool
    reason: str


class RouteReport(Struct, frozen=True):
    destination: str
    state: str  # "active", "idle" or "searching"
    next_hop: str | None
    interface: str | None
    distance: float | None  # a perfect link counts 1
    sequence: int | None = None
    enclave: str = "inside"  # "inside", "fringe" (one hop from it) or "outside"
    offers: list[OfferReport] = []


class GroupReport(Struct, frozen=True):
    group: str
    member: bool
    source: bool = False
    relay: bool = False
    core: str | None = None
    next_hop: str | None = None
    distance: float | None = None
    children: list[str] = []
    enclave: str = "inside"


class PrefixReport(Struct, frozen=True):
    """One gateway's offer."""

    prefix: str
    gateway: str
    state: str  # "active", "standby", "silent" or "down"
    distance: float
    flows: int  # that go by that gateway


class LanReport(Struct, frozen=True):
    interface: str
    prefixes: list[str]
    address: str  # ours there
    querier: str
    server: str | None  # the node that carries its multicast
    groups: list[str]


class Report(Struct, frozen=True):
    neighbors: list[NeighborReport]
    routes: list[RouteReport]
    groups: list[GroupReport]
    tables: dict[str, int]  # the entries in each table of soft state
    counters: dict[str, int]
    context: dict[str, float | str | bool] = {}  # readings that steer it
    prefixes: list[PrefixReport] = []
    lans: list[LanReport] = []


def add_totals(report: Report, tables: Mapping[str, int], counters: Mapping[str, int]) -> Report:
    """Add our table sizes and counters to those of a protocol that runs inside ours."""
    sizes, counts = Counter(report.tables), Counter(report.counters)
    sizes.update(tables)
    counts.update(counters)
    return replace(report, tables=dict(sizes), counters=dict(counts))
