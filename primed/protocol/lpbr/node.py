"""The tables that LPBR's rules share. A relay keeps nothing for a flow: data carries its path."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field

from primed.protocol.addresses import Address
from primed.protocol.common.backlog import Backlog
from primed.protocol.common.positions import TimedFix
from primed.protocol.common.rate import RateLimit
from primed.protocol.common.skeleton import Skeleton
from primed.protocol.contract import Fix, Neighbor, Setup
from primed.protocol.lpbr import messages
from primed.protocol.lpbr.messages import Error, Path, Reply, Tree
from primed.protocol.lpbr.parameters import LpbrParameters

NEVER = -math.inf
_QUEUE_TIME = 0.5  # seconds


@dataclass(slots=True, eq=False)
class Link:
    address: Address
    touched: float
    neighbor: Neighbor | None = None  # None for a node that we know only from a path
    heard: float = NEVER
    confirmed: float = NEVER  # when we last knew that it hears us
    probing: bool = False
    failures: int = 0  # in a row, that the radio has told of
    one_way: bool = False  # we heard its request, and it did not hear the reply
    # By source and destination: the paths of the data that it has yet to confirm.
    users: dict[tuple[Address, Address], Path] = field(default_factory=dict)


@dataclass(slots=True)
class Receiver:
    """As its source knows it."""

    batch: int
    paths: list[Path]  # shortest first. There are several only in LPBR-M
    predicts: bool
    patient_until: float = NEVER  # it may be giving us time to try those


@dataclass(slots=True, eq=False)
class Sending:
    destination: Address
    receivers: dict[Address, Receiver] = field(default_factory=dict)
    awaited: set[Address] = field(default_factory=set)  # receivers to which we have no path
    tree: Tree = ()
    last_sent: float = NEVER
    gap: float = 0.0  # the longest of late between packets
    flooded: float = NEVER
    floods: int = 0  # since we last had all that we need
    reminders: int = 0  # early floods for a group, whose first may have missed a receiver
    next_flood: float = math.inf
    acquisition: float = 0.0  # the time from a flood to its replies


@dataclass(slots=True, eq=False)
class Receiving:
    """What the latest discovery of one source has taught us."""

    source: Address
    destination: Address
    discovery: int
    touched: float
    fixes: dict[Address, TimedFix] = field(default_factory=dict)
    peers: set[Address] = field(default_factory=set)  # the group's other receivers
    paths: list[Path] = field(default_factory=list)  # that requests took, from us back
    answered: bool = False
    replies: int = 0  # of the last batch, that have not failed
    predicted: bool = False  # that batch was


class Node(Skeleton[LpbrParameters]):
    def __init__(self, setup: Setup, parameters: LpbrParameters) -> None:
        super().__init__(setup, parameters, messages.NUMBER, messages.KINDS)
        self.links: dict[Address, Link] = {}
        self.unacknowledged: dict[int, Link] = {}  # by the id of what we sent
        self.sending: dict[Address, Sending] = {}
        self.receiving: dict[tuple[Address, Address], Receiving] = {}  # by source and destination
        self.backlog = Backlog(self)
        self.located: TimedFix | None = None
        self.radio_told = NEVER  # how a frame fared
        self.tune()

    @abstractmethod
    def arrive(self, message: Reply | Error) -> None:
        """It has reached the end of its path."""

    def tune(self) -> None:
        parameters = self.parameters
        self.request_limit = RateLimit(parameters.request_rate, 2 * parameters.request_rate)
        self.relay_limit = RateLimit(parameters.relay_rate, 2 * parameters.relay_rate)

    @property
    def queue_time(self) -> float:
        """What we allow for queues. We can afford to only where the radio tells us of a break."""
        return _QUEUE_TIME if self.now - self.radio_told < 5 * self.parameters.period else 0.0

    def patience(self, gap: float, spares: int = 0) -> float:
        """How long after a packet the next is overdue (2.2), with time to try spare paths (6.3)."""
        parameters = self.parameters
        to_find_a_break = gap + parameters.probe_retry * (2.0**parameters.probe_misses - 1)
        return (
            gap + max(gap / 2, parameters.gather_time, self.queue_time) + spares * to_find_a_break
        )

    @property
    def fix(self) -> Fix | None:
        return self.located.at(self.now) if self.located else None
