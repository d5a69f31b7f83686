"""The tables that all of PRIME's rules share, and the ways to send. No rule lives here."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from primed.protocol.addresses import Address, is_group
from primed.protocol.contract import Action, Channel, Interface, Neighbor, Send, Setup
from primed.protocol.duplicates import DuplicateFilter
from primed.protocol.prime.destination import NEVER, Destination
from primed.protocol.prime.messages import Message, Request, codec
from primed.protocol.prime.parameters import Parameters
from primed.protocol.prime.rounds import Round
from primed.protocol.rate import RateLimit
from primed.protocol.timers import Timers


class Timer(Enum):
    """Every reason to wake. `router` has the table of what each one calls."""

    BUNDLE = auto()
    SWEEP = auto()
    # One for each link.
    PROBE = auto()
    ACK = auto()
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
    probes: int = 0  # unanswered so far
    first_probe: float = NEVER
    next_probe: float = NEVER  # while unusable, the earliest time to try it again
    round_trip: float | None = None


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
        self.timers: Timers[tuple[Timer, Destination | Link | None]] = Timers()

        self.links: dict[Neighbor, Link] = {}
        self.destinations: dict[Address, Destination] = {}
        self.groups: set[Address] = set()  # joined by local programs
        self.own_round: Round | None = None  # the last that we issued for our own address
        self.held_bytes = 0

        # The next bundle. Announcements are composed when it leaves, so they are never stale.
        self.due: dict[Address, Destination] = {}
        self.requests: list[Request] = []

        self.seen_requests = DuplicateFilter(parameters.max_streams)
        self.delivered = DuplicateFilter(parameters.max_streams)
        self.relayed = DuplicateFilter(parameters.max_streams)
        self.request_limit = Limits.of(parameters.request_rate)
        self.relay_limit = Limits.of(parameters.relay_rate)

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

    def after(self, delay: float, timer: Timer, subject: Destination | Link | None = None) -> None:
        """Wake after `delay`, or sooner if that timer is set to."""
        self.timers.set_by((timer, subject), self.now + delay)

    def is_receiver(self, address: Address) -> bool:
        return address == self.address or address in self.groups

    def broadcast(self, messages: list[Message], channel: Channel = Channel.CONTROL) -> None:
        for interface in self._interfaces.values():
            self._send(interface, None, messages, channel)

    def send(self, to: Neighbor, *messages: Message, channel: Channel = Channel.CONTROL) -> None:
        self._send(self._interfaces[to.interface], to.address, messages, channel)

    def _send(
        self,
        interface: Interface,
        to: Address | None,
        messages: Iterable[Message],
        channel: Channel,
    ) -> None:
        sender = None if interface.address == self.address else self.address
        for frame in self.codec.encode(messages, self.boot, sender, interface.frame_size):
            self.actions.append(Send(interface.name, to, channel, frame))
