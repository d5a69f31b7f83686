"""The gateways that we know of, and which one each flow goes by."""

import math
from collections import OrderedDict
from collections.abc import Iterable

from msgspec import Struct, field

from primed.packets.flows import Flow
from primed.protocol.addresses import Address
from primed.protocol.layers.gateways.connections import digest
from primed.protocol.layers.gateways.messages import Span

MAX_GATEWAYS, MAX_FLOWS = 256, 8192
NO_MATCH = -1
_MISSES_ALLOWED = 1  # searches in a row that a gateway may leave unanswered and still get flows


class Ranks:
    """Offers, to match addresses against."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.spans = tuple(spans)
        prefixes = [(span.rank, span.prefix) for span in self.spans]
        self._ranges = sorted(
            ((rank, p.network_address.packed, p.broadcast_address.packed) for rank, p in prefixes),
            reverse=True,
        )

    def of(self, address: Address) -> int:
        """The length of the longest announced prefix that has this address."""
        for rank, first, last in self._ranges:
            if first <= address <= last and len(first) == len(address):
                return rank
        return NO_MATCH


class Gateway(Struct, eq=False):
    """Any node that offers a prefix."""

    address: Address
    ranks: Ranks = field(default_factory=Ranks)
    distance: float = math.inf
    heard: float = -math.inf
    missed: int = 0  # searches since then
    down: bool = False
    connections: frozenset[int] = frozenset()  # ours from before a restart, by their digests

    confirmed: float = -math.inf  # when it last answered a check, which shows that its route works
    silent_since: float | None = None  # when we asked, if it has not answered yet
    sought_others: bool = False  # we have searched for a backup during this silence
    extended: bool = False  # it answered a search during this silence, and so got more time
    round_trip: float = 0.0

    @property
    def is_candidate(self) -> bool:
        return not self.down and self.missed <= _MISSES_ALLOWED


class Choice(Struct):
    gateway: Gateway
    rank: int
    version: int  # of the directory, when this was last found to be right
    expires: float = math.inf


class Directory:
    def __init__(self) -> None:
        self.own = Ranks()
        self.gateways: dict[Address, Gateway] = {}
        self.flows: OrderedDict[Flow, Choice] = OrderedDict()  # the longest idle first
        self._version = 0

    def changed(self) -> None:
        self._version += 1

    def learn(self, address: Address, spans: tuple[Span, ...], now: float) -> Gateway | None:
        """Record an offer. Return None if there is no room for its gateway."""
        gateway = self.gateways.get(address)
        if gateway is None:
            if len(self.gateways) >= MAX_GATEWAYS:
                return None
            gateway = self.gateways[address] = Gateway(address)
        if gateway.ranks.spans != spans or not gateway.is_candidate:
            gateway.ranks = Ranks(spans)
            self.changed()
        gateway.heard, gateway.missed, gateway.down = now, 0, False
        return gateway

    def searching(self, *, afresh: bool) -> None:
        for gateway in self.gateways.values():
            gateway.missed += 1 + afresh * _MISSES_ALLOWED

    def choose(self, flow: Flow, now: float, *, new: bool) -> Choice | None:
        """A flow leaves its gateway only for a longer prefix, or when that one fails.

        Unless `new` is set, a flow that would need another gateway gets none for now.
        """
        kept, destination = self.flows.get(flow), flow.destination
        if kept and kept.expires <= now:
            kept = None
        if kept and kept.version == self._version:
            return kept
        best = self.best(flow) if new else None
        if kept and not kept.gateway.down:
            rank = kept.gateway.ranks.of(destination)
            if rank > self.own.of(destination) and not (best and best.rank > rank):
                return Choice(kept.gateway, rank, self._version if new else kept.version)
        return best

    def keep(self, flow: Flow, choice: Choice, until: float) -> None:
        """Call this once a packet has been sent. Until then the old gateway may yet come back."""
        choice.expires, self.flows[flow] = until, choice
        self.flows.move_to_end(flow)
        if len(self.flows) > MAX_FLOWS:
            self.flows.popitem(last=False)

    def best(self, flow: Flow) -> Choice | None:
        """Return the gateway with the longest prefix, and of those the flow's own or the nearest.

        The prefix must be longer than any of our own. So a packet that gateways pass on
        finds a longer prefix each time, and cannot come back.
        """
        destination, name = flow.destination, digest(flow)
        least = self.own.of(destination)
        offers = [
            Choice(gateway, rank, self._version)
            for gateway in self.gateways.values()
            if gateway.is_candidate and (rank := gateway.ranks.of(destination)) > least
        ]

        def preference(choice: Choice) -> tuple[object, ...]:
            gateway = choice.gateway
            return -choice.rank, name not in gateway.connections, gateway.distance, gateway.address

        return min(offers, key=preference, default=None)

    def sweep(self, now: float, heard_since: float) -> None:
        for flow in [flow for flow, choice in self.flows.items() if choice.expires <= now]:
            del self.flows[flow]
        in_use = {choice.gateway for choice in self.flows.values()}
        self.gateways = {
            address: gateway
            for address, gateway in self.gateways.items()
            if gateway in in_use or gateway.heard > heard_since or gateway.silent_since is not None
        }
