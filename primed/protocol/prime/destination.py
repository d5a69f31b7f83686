"""What a node keeps for one destination, unicast or multicast (III-C)."""

import math
from collections import deque
from dataclasses import dataclass, field

from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor
from primed.protocol.prime.messages import Data
from primed.protocol.prime.rounds import Round, is_closer, newest
from primed.protocol.wire import Cargo

NEVER = -math.inf
_HOP_LIMIT = 127  # a backstop only: duplicate detection is what ends a packet's travels


@dataclass(frozen=True, slots=True)
class Offer:
    """A neighbour's last announcement: one entry of the paper's list L."""

    round: Round
    distance: int
    remoteness: int
    reach: int
    cost: int
    flags: int
    heard: float


@dataclass(frozen=True, slots=True)
class Route:
    round: Round
    distance: int
    next_hop: Neighbor | None  # None at the core
    reach: int
    since: float  # when we first had this round
    cost: int = 0


@dataclass(slots=True)
class Announced:
    """What we have told the neighbours."""

    round: Round
    feasible_distance: int  # the lowest distance that we announced in that round
    parents: tuple[Neighbor, ...]  # the next hops that we said we rely on
    at: float
    retracted: bool = False


@dataclass(slots=True)
class Trail:
    """A request passed here, and its answer may come back the same way (III-B)."""

    previous: Neighbor
    hops: int
    known: Round | None
    thorough: bool
    expires: float
    steered: bool = False  # an answer is on its way, and we are on that way


@dataclass(slots=True)
class Search:
    """Our own attempts to get a route."""

    started: float
    horizon: int
    next_attempt: float
    attempts: int = 0
    failures: int = 0  # requests that have gone to the full horizon


@dataclass(frozen=True, slots=True)
class Held:
    packet: bytes
    expires: float
    numbered: Data | None = None  # set if the daemons are to carry it, and not the kernel
    rides: bool = False  # it also travels inside our requests


@dataclass(slots=True, eq=False)
class Destination:
    address: Address
    is_group: bool
    stream: int  # names our packets to it; a new one each time, so numbers can start again
    keep_until: float = NEVER

    offers: dict[Neighbor, Offer] = field(default_factory=dict)
    route: Route | None = None
    last_route: Route | None = None  # the same, but it outlasts the loss of the route
    announced: Announced | None = None
    must_announce: bool = False

    trails: dict[Address, Trail] = field(default_factory=dict)  # by source
    search: Search | None = None
    held: deque[Held] = field(default_factory=deque)
    packets_sent: int = 0

    last_data: float = NEVER  # any sign of traffic
    last_carried: float = NEVER  # we moved a packet toward the core
    last_sent: float = NEVER  # we were a group's source

    # Hosts only.
    dependents: dict[Neighbor, float] = field(default_factory=dict)  # they send by us, until then
    last_explored: float = NEVER
    explored_again: bool = False

    # Groups only.
    children: dict[Neighbor, float] = field(default_factory=dict)  # and when each lapses
    wanted_until: float = NEVER  # as part of the mesh, we look for a lost route until then
    demanded: Round | None = None  # we stand for core unless a newer round comes
    periods_as_core: int = 0
    last_fed: float = NEVER  # when data last entered the mesh, or the way to it, by us
    last_child: float = NEVER  # when a child last named us

    @property
    def next_hop(self) -> Neighbor | None:
        return self.route.next_hop if self.route else None

    @property
    def is_core(self) -> bool:
        """We issue the rounds: this is our own address, or a group that elected us."""
        return self.route is not None and self.route.next_hop is None

    @property
    def known_round(self) -> Round | None:
        """The round that an answer must be newer than, to be certain of use to us."""
        return newest(
            self.announced.round if self.announced else None,
            self.route.round if self.route else None,
        )

    def is_feasible(self, offer: Offer) -> bool:
        """Equation 6: the neighbour is closer than we have ever claimed to be.

        So its route cannot pass through us, however late or out of order its news arrives.
        """
        said = self.announced
        return said is None or is_closer(
            offer.round, offer.distance, said.round, said.feasible_distance
        )

    def number(self, source: Address, packet: bytes) -> Data:
        self.packets_sent += 1
        cargo = Cargo(self.stream, self.packets_sent - 1, packet)
        return Data(source, self.address, _HOP_LIMIT, cargo)

    def route_age(self, now: float) -> float:
        return now - self.route.since if self.route else math.inf
