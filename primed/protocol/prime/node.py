"""The tables that all of PRIME's rules share, and the ways to send. No rule lives here."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from enum import IntEnum, auto
from itertools import cycle
from typing import NamedTuple, TypeAlias

from primed.protocol.addresses import Address, PrefixSet, is_group, text
from primed.protocol.common import positions
from primed.protocol.common.duplicates import DuplicateFilter
from primed.protocol.common.link_durations import FEW, LinkDurations
from primed.protocol.common.positions import TimedFix
from primed.protocol.common.rate import RateLimit
from primed.protocol.common.timers import Timers
from primed.protocol.contract import (
    ETHERNET_MTU,
    Action,
    Channel,
    Interface,
    Neighbor,
    Note,
    Send,
    Setup,
)
from primed.protocol.prime.destination import NEVER, Destination
from primed.protocol.prime.messages import HOP, Data, MeshRequest, Message, Place, codec
from primed.protocol.prime.parameters import Parameters
from primed.protocol.prime.quality import NUMBERS
from primed.protocol.prime.records import Context, Link, Stream, Waiting
from primed.protocol.prime.rounds import Round

_SAFE_MTU = 1280  # for signalling that must reach neighbours whose MTU we have not heard
_LEAST_MTU = 576
_IDS = 1 << 32
_PLACE_INTERVAL = 1.0  # seconds, as between a GPS receiver's fixes
_LEAVING_COST = 16 * HOP


class Timer(IntEnum):
    """Every reason to wake. `router` has the table of what each one calls."""

    BUNDLE = auto()
    BATCH = auto()
    RELAY = auto()
    SWEEP = auto()
    # One for each link.
    PROBE = auto()
    ACK = auto()
    SURELY = auto()
    FORESEE = auto()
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
    def __init__(self, setup: Setup, parameters: Parameters, number: int) -> None:
        self.address = setup.address
        self._numbers: dict[str, Iterator[int]] = {}
        self.wire(setup)
        self.random = setup.random
        self.boot = setup.random.getrandbits(32)
        self.codec = codec(number)
        self.now = NEVER
        self.actions: list[Action] = []
        self.counters: Counter[str] = Counter()
        self.timers: Timers[tuple[Timer, Subject]] = Timers()

        self.links: dict[Neighbor, Link] = {}
        self.destinations: dict[Address, Destination] = {}
        self.groups: set[Address] = set()  # joined by local programs
        self.own_rounds: dict[Address, Round] = {}  # the last that we issued for each address
        self.held_bytes = 0
        self.last_break = NEVER  # of a link nearby
        self.round_trip = 0.0  # the last measured on any link: a guess for those that are new
        self.context = Context()
        self.located: TimedFix | None = None
        self._told_place: dict[str, float] = {}  # when we last broadcast it on each interface
        self.narrow: dict[Neighbor, int] = {}  # the MTUs that are below ours
        self.concerned_until = NEVER  # we know of a wide search or a live group, so returns matter
        self.last_return = self.last_hint = NEVER
        self.last_claims = [NEVER] * 3  # of each step

        # For recovery: packets by source, stream and number, oldest first.
        self.streams: dict[tuple[Address, int], Stream] = {}
        self.kept: OrderedDict[tuple[Address, int, int], tuple[float, Data]] = OrderedDict()
        self.kept_bytes = 0

        self.waiting: dict[Hashable, Waiting] = {}
        self.forwarders = LinkDurations()

        self.to_relay: list[tuple[Data, str]] = []  # with its interface, after `relay_jitter`
        # In a crowd: the next frame of data, and packets that join it unless we hear them again.
        self.batch: list[Data] = []
        self.spare: dict[tuple[Address, int, int], tuple[float, Data]] = {}

        # The next bundle. Announcements are composed when it leaves, so they are never stale.
        self.due: dict[Address, Destination] = {}
        self.requests: list[MeshRequest] = []
        self.copies: dict[Neighbor, list[Message]] = {}  # what goes by unicast too

        self.seen_requests = DuplicateFilter(parameters.max_streams)
        self.delivered = DuplicateFilter(parameters.max_streams)
        self.relayed = DuplicateFilter(parameters.max_streams)
        self.overheard = DuplicateFilter(parameters.max_streams)
        self.filters = (self.seen_requests, self.delivered, self.relayed, self.overheard)
        self.tune(parameters)

        self._requests_sent = 0

    def wire(self, setup: Setup) -> None:
        self.addresses = frozenset((setup.address, *setup.aliases))
        self.mesh = PrefixSet.of_hosts(setup.prefixes)
        self.interfaces = {interface.name: interface for interface in setup.interfaces}
        self.sources = {source: PrefixSet([prefix]) for prefix, source in setup.sources.items()}
        for name in self.interfaces:
            self._numbers.setdefault(name, cycle(range(NUMBERS)))

    def tune(self, parameters: Parameters) -> None:
        self.parameters = parameters
        for duplicates in self.filters:
            duplicates.capacity = parameters.max_streams
        self.request_limit = Limits.of(parameters.request_rate)
        self.relay_limit = Limits.of(parameters.relay_rate)
        self.resend_limit = RateLimit(parameters.relay_rate, parameters.relay_rate)
        adaptive = parameters.suppression == "adaptive"
        self.copies_enough = FEW if adaptive else parameters.suppression_count

    def source_for(self, destination: Address) -> Address:
        """Our address in the destination's prefix."""
        return next(
            (s for s, prefix in self.sources.items() if destination in prefix), self.address
        )

    def request_id(self) -> int:
        """They count up from our boot id, so that we can tell our own."""
        self._requests_sent += 1
        return (self.boot + self._requests_sent) % _IDS

    def has_sent(self, request: MeshRequest) -> bool:
        return 0 < (request.id - self.boot) % _IDS <= self._requests_sent

    def note(self, event: str, **details: str | int) -> None:
        self.actions.append(Note(event, details))

    def note_link(self, event: str, link: Link) -> None:
        self.note(event, neighbor=text(link.neighbor.address), interface=link.neighbor.interface)

    def refuse(self, counter: str, limit: str) -> None:
        """`limit` is the parameter that made us."""
        self.counters[counter] += 1
        self.note("limit_reached", limit=limit)

    def learn_mtu(self, neighbor: Neighbor, mtu: int | None) -> None:
        self.narrow.pop(neighbor, None)
        mtu = max(mtu or ETHERNET_MTU, _LEAST_MTU)
        if mtu < self.interfaces[neighbor.interface].mtu:
            self.narrow[neighbor] = mtu

    def destination(self, address: Address) -> Destination | None:
        """Find or make a destination's state, and keep it alive. None if the table is full."""
        destination = self.destinations.get(address)
        if destination is None:
            full = len(self.destinations) >= self.parameters.max_destinations
            if full and address not in self.addresses:
                self.refuse("destinations_refused", "max_destinations")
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
        link = self.links[neighbor]
        cost = (link.quality.cost if self.parameters.link_cost else HOP) + link.surcharge
        return cost + _LEAVING_COST if link.leaving else cost

    def is_receiver(self, address: Address) -> bool:
        return address in self.groups or address in self.addresses

    def broadcast(
        self, messages: Sequence[Message], channel: Channel = Channel.CONTROL, on: str | None = None
    ) -> None:
        """On the interface of that name, or on all."""
        for name in (on,) if on else self.interfaces:
            interface = self.interfaces[name]
            mtus = [mtu for neighbor, mtu in self.narrow.items() if neighbor.interface == name]
            numbers = None  # for data: what overload makes us drop is no fault of the link
            sent = messages
            if channel is Channel.CONTROL:
                if messages and (place := self._place_since(self._told_place.get(name, NEVER))):
                    sent, self._told_place[name] = [*messages, place], self.now
                numbers = self._numbers[name]
                mtus += [_SAFE_MTU] if interface.mtu > _SAFE_MTU else []
            self._send(interface, None, sent, channel, min(mtus, default=None), numbers)

    def send(self, to: Neighbor, *messages: Message, channel: Channel = Channel.CONTROL) -> None:
        interface, link = self.interfaces[to.interface], self.links.get(to)
        self.context.over_loss[to.interface] += bool(link and link.quality.is_lossy)
        if channel is Channel.CONTROL and link and (place := self._place_since(link.told_place)):
            messages, link.told_place = (*messages, place), self.now
        self._send(interface, to.address, messages, channel, self.narrow.get(to))

    def _place_since(self, told: float) -> Place | None:
        if self.located and self.parameters.radio_range and self.now - told >= _PLACE_INTERVAL:
            return Place(positions.pack(self.located.at(self.now)))
        return None

    def _send(
        self,
        interface: Interface,
        to: Address | None,
        messages: Sequence[Message],
        channel: Channel,
        mtu: int | None,
        numbers: Iterator[int] | None = None,
    ) -> None:
        sender = interface.identity
        own_mtu = None if interface.mtu == ETHERNET_MTU else min(interface.mtu, 0xFFFF)
        size = interface.frame_size - (interface.mtu - mtu if mtu else 0)
        for frame in self.codec.encode(messages, self.boot, sender, size, numbers, own_mtu):
            self.actions.append(Send(interface.name, to, channel, frame, mtu))
