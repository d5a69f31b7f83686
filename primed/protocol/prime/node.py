"""The tables that all of PRIME's rules share, and the ways to send. No rule lives here."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from itertools import cycle
from typing import NamedTuple, TypeAlias

from primed.protocol.addresses import Address, is_group
from primed.protocol.contract import Action, Channel, Interface, Neighbor, RadioRead, Send, Setup
from primed.protocol.duplicates import DuplicateFilter
from primed.protocol.prime.destination import NEVER, Destination
from primed.protocol.prime.messages import HOP, Announcement, Data, Message, Request, codec
from primed.protocol.prime.parameters import Parameters
from primed.protocol.prime.quality import NUMBERS, Quality
from primed.protocol.prime.rounds import Round
from primed.protocol.rate import RateLimit
from primed.protocol.timers import Timers


class Timer(IntEnum):
    """Every reason to wake. `router` has the table of what each one calls."""

    BUNDLE = auto()
    SWEEP = auto()
    # One for each link.
    PROBE = auto()
    ACK = auto()
    SURELY = auto()
    # One for each stream with a gap, and for each message that waits to be sent.
    ASK = auto()
    REPEAT = auto()
    SUPPRESS = auto()
    # One for each destination.
    ROUND = auto()
    CHOOSE = auto()
    SEARCH = auto()
    STAND = auto()
    RELEASE = auto()
    WATCH = auto()
    EXPIRE = auto()


@dataclass(slots=True, eq=False)
class Link:
    neighbor: Neighbor
    identity: Address
    boot: int
    heard: float
    confirmed: float = NEVER  # when we last knew that it hears us
    usable: bool = True
    given_up: float = NEVER
    probes: int = 0  # unanswered so far
    probe_id: int = 0  # our last
    in_flight: dict[int, float] = field(default_factory=dict)  # when each probe left, by id
    to_answer: int = 0  # the id of its last probe
    next_probe: float = NEVER  # while unusable, the earliest time to try it again
    round_trip: float | None = None
    packets: int = 0  # sent over it since it last proved itself
    quality: Quality = field(default_factory=Quality)
    unacked: dict[Address, Announcement] = field(default_factory=dict)
    unacked_since: float = NEVER  # only a probe from then on has carried them all


@dataclass(slots=True, eq=False)
class Stream:
    """One source's packets to a group, as they reach us."""

    source: Address
    id: int
    group: Address
    lowest: int
    highest: int
    upstream: Link
    heard: float
    missing: dict[int, int] = field(default_factory=dict)  # and how often we have asked for each


@dataclass(slots=True, eq=False)
class Waiting:
    """A broadcast that depends on how many copies of it we hear."""

    message: Request | Data
    copies: int = 1
    repeats: int = 0
    holders: set[Link] = field(default_factory=set)  # the neighbours that are known to have it
    sent: Counter[Link] = field(default_factory=Counter)  # the copies that each got by unicast


@dataclass(slots=True)
class Context:
    contention: float = 0.0
    mobility: float = 0.0
    queue: float = 0.0
    source: str = "none"  # of the contention: "radio", or an estimate from "traffic"
    neighbors: frozenset[Neighbor] = frozenset()
    readings: dict[str, tuple[float, RadioRead]] = field(default_factory=dict)


Subject: TypeAlias = Destination | Link | Stream | Waiting | None


class Limits(NamedTuple):
    """Repairs have an allowance of their own, so that a scan cannot starve running flows."""

    discovery: RateLimit
    repair: RateLimit

    @classmethod
    def of(cls, rate: int) -> "Limits":
        return cls(RateLimit(rate, 2 * rate), RateLimit(rate, 2 * rate))

    def allows(self, now: float, *, repair: bool = False) -> bool:
        return (repair and self.repair.allows(now)) or self.discovery.allows(now)


class Node:
    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        self.address = setup.address
        self.parameters = parameters
        self.random = setup.random
        self.boot = setup.random.getrandbits(32)
        self.codec = codec()
        self.now = NEVER
        self.actions: list[Action] = []
        self.counters: Counter[str] = Counter()
        self.timers: Timers[tuple[Timer, Subject]] = Timers()

        self.links: dict[Neighbor, Link] = {}
        self.destinations: dict[Address, Destination] = {}
        self.groups: set[Address] = set()  # joined by local programs
        self.own_round: Round | None = None  # the last that we issued for our own address
        self.held_bytes = 0
        self.last_break = NEVER  # of a link nearby
        self.round_trip = 0.0  # the last measured on any link: a guess for those that are new
        self.context = Context()

        # For recovery: packets by source, stream and number, oldest first.
        self.streams: dict[tuple[Address, int], Stream] = {}
        self.kept: OrderedDict[tuple[Address, int, int], tuple[float, Data]] = OrderedDict()
        self.kept_bytes = 0

        self.waiting: dict[Hashable, Waiting] = {}
        self.forwarders: dict[Neighbor, set[int]] = {}  # the time slots in which each sent data
        self.copies_enough = (
            2 if parameters.suppression == "adaptive" else parameters.suppression_count
        )

        # The next bundle. Announcements are composed when it leaves, so they are never stale.
        self.due: dict[Address, Destination] = {}
        self.requests: list[Request] = []
        self.copies: dict[Neighbor, list[Message]] = {}  # what goes by unicast too

        self.seen_requests = DuplicateFilter(parameters.max_streams)
        self.delivered = DuplicateFilter(parameters.max_streams)
        self.relayed = DuplicateFilter(parameters.max_streams)
        self.request_limit = Limits.of(parameters.request_rate)
        self.relay_limit = Limits.of(parameters.relay_rate)
        self.resend_limit = RateLimit(parameters.relay_rate, parameters.relay_rate)

        self._numbers = {interface.name: cycle(range(NUMBERS)) for interface in setup.interfaces}
        self._interfaces = {interface.name: interface for interface in setup.interfaces}

    def destination(self, address: Address) -> Destination | None:
        """Find or make a destination's state, and keep it alive. None if the table is full."""
        destination = self.destinations.get(address)
        if destination is None:
            full = len(self.destinations) >= self.parameters.max_destinations
            if full and address != self.address:
                self.counters["destinations_refused"] += 1
                return None
            destination = Destination(address, is_group(address), self.random.getrandbits(32))
            self.destinations[address] = destination
        self.keep(destination)
        return destination

    def keep(self, destination: Destination) -> None:
        destination.keep_until = self.now + self.parameters.memory_time
        self.timers.set_by((Timer.EXPIRE, destination), destination.keep_until)

    def after(self, delay: float, timer: Timer, subject: Subject = None) -> None:
        """Wake after `delay`, or sooner if that timer is set to."""
        self.timers.set_by((timer, subject), self.now + delay)

    def link_cost(self, neighbor: Neighbor) -> int:
        return self.links[neighbor].quality.cost if self.parameters.link_cost else HOP

    def is_receiver(self, address: Address) -> bool:
        return address == self.address or address in self.groups

    def broadcast(self, messages: list[Message], channel: Channel = Channel.CONTROL) -> None:
        for interface in self._interfaces.values():
            # Data is not numbered: what overload makes us drop is no fault of the link.
            numbers = self._numbers[interface.name] if channel is Channel.CONTROL else None
            self._send(interface, None, messages, channel, numbers)

    def send(self, to: Neighbor, *messages: Message, channel: Channel = Channel.CONTROL) -> None:
        self._send(self._interfaces[to.interface], to.address, messages, channel)

    def _send(
        self,
        interface: Interface,
        to: Address | None,
        messages: Sequence[Message],
        channel: Channel,
        numbers: Iterator[int] | None = None,
    ) -> None:
        sender = None if interface.address == self.address else self.address
        for frame in self.codec.encode(messages, self.boot, sender, interface.frame_size, numbers):
            self.actions.append(Send(interface.name, to, channel, frame))
