"""What a small protocol builds on: frames, timers, numbered packets and local members."""

import math
import typing
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from msgspec import Meta

from primed.protocol.addresses import Address, PrefixSet, is_group, is_host, text
from primed.protocol.common.bounds import Hops, Limit
from primed.protocol.common.duplicates import DuplicateFilter
from primed.protocol.common.rate import RateLimit
from primed.protocol.common.timers import Timers
from primed.protocol.contract import (
    Action,
    Channel,
    Deliver,
    Event,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    Interface,
    InterfacesChanged,
    Neighbor,
    Note,
    PacketCaught,
    ParametersChanged,
    Send,
    Setup,
    Tick,
)
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import Cargo, Codec, FrameError

_MAX_TIMERS = 16384


class BaseParameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    period: Annotated[float, Meta(ge=0.1, le=600)] = 3.0
    jitter: Annotated[float, Meta(ge=0.001, le=1)] = 0.01
    horizon: Hops = 32
    max_destinations: Limit = 4096
    max_groups: Limit = 1024
    max_streams: Limit = 4096


class _Parameters(typing.Protocol):
    """`BaseParameters`, or any others that have as much."""

    @property
    def period(self) -> float: ...
    @property
    def jitter(self) -> float: ...
    @property
    def max_destinations(self) -> int: ...
    @property
    def max_groups(self) -> int: ...
    @property
    def max_streams(self) -> int: ...


P = TypeVar("P", bound=_Parameters)


class Skeleton(ABC, Generic[P]):
    def __init__(self, setup: Setup, parameters: P, number: int, kinds: Sequence[type]) -> None:
        self.parameters = parameters
        self.now = -math.inf
        self.joined: set[Address] = set()
        self.actions: list[Action] = []
        self.counters: Counter[str] = Counter(malformed=0, other_version=0, other_protocol=0)
        self._wire(setup)
        self._codec: Codec[Any] = Codec(number, kinds)
        self._boot, self._numbered = setup.random.getrandbits(32), 0
        self._seen = DuplicateFilter(parameters.max_streams)
        self._handled = DuplicateFilter(parameters.max_streams)
        self._timers: Timers[Hashable] = Timers()
        self._calls: dict[Hashable, Callable[[], None]] = {}

    @abstractmethod
    def originate(self, destination: Address, cargo: Cargo) -> None: ...

    @abstractmethod
    def hear(self, neighbor: Neighbor, sender: Address, message: Any) -> None:
        """The message is about a destination that we serve."""

    @abstractmethod
    def membership_changed(self, group: Address) -> None: ...

    @abstractmethod
    def sweep(self) -> int:
        """Forget what is old, and return the entries that are left."""

    @abstractmethod
    def tables(self) -> dict[str, int]: ...

    @abstractmethod
    def groups(self, now: float) -> list[GroupReport]: ...

    def notice(self, event: Event) -> None:
        """Any event, once we have done our part."""

    @property
    def flow_interval(self) -> float:
        return 60.0  # we make no routes, so there are no flows to hear of

    def deadline(self) -> float:
        return self._timers.earliest()

    def report(self, now: float) -> Report:
        tables = self.tables() | {"streams": len(self._seen), "requests": len(self._handled)}
        tables["timers"] = len(self._calls)
        counters = {**self.counters, "unknown_messages": self._codec.skipped}
        return Report([], [], self.groups(now), tables, counters)

    def handle(self, event: Event, now: float) -> list[Action]:
        self.now = now
        match event:
            case FrameHeard(neighbor, frame):
                self._hear_frame(neighbor, frame)
            case PacketCaught(to, packet) if self._serves(to):
                self._numbered += 1
                self.originate(to, Cargo(self._boot, self._numbered, packet))
                self._sweep_later()
            case GroupJoined(group) if len(self.joined) < self.parameters.max_groups:
                self.joined.add(group)
                self.membership_changed(group)
                self._sweep_later()
            case GroupJoined():
                self.refuse("groups_refused", "max_groups")
            case GroupLeft(group):
                self.joined.discard(group)
                self.membership_changed(group)
                self._sweep_later()
            case ParametersChanged(parameters):
                self.parameters = parameters
                self._seen.capacity = self._handled.capacity = parameters.max_streams
            case InterfacesChanged(setup):
                self._wire(setup)
            case Tick():
                for key in self._timers.pop_due(now):
                    self._calls.pop(key)()
        return self.conclude(event)

    def conclude(self, event: Event) -> list[Action]:
        self.notice(event)
        actions, self.actions = self.actions, []
        return actions

    def after(self, delay: float, key: Hashable, call: Callable[[], None]) -> bool:
        """Return False, and change nothing, if that key's timer is set or too many are."""
        free = key not in self._calls and (len(self._calls) < _MAX_TIMERS or isinstance(key, str))
        if free:
            self._calls[key] = call
            self._timers.set(key, self.now + delay)
        return free

    def cancel(self, key: Hashable) -> None:
        self._calls.pop(key, None)
        self._timers.cancel(key)

    def jitter(self) -> float:
        """Neighbours that relay one frame at one instant would all collide."""
        return self._setup.random.uniform(0, self.parameters.jitter)

    def new_id(self) -> int:
        return self._setup.random.getrandbits(32)

    def is_new(self, message: Hashable) -> bool:
        """True the first time only, for whatever names a message."""
        self._sweep_later()
        return self._handled.add(message, 0, self.now)

    def admits(self, flood: Hashable, limit: RateLimit) -> bool:
        """Whether to act on a flood: it must be new, and within the rate."""
        if not self.is_new(flood):
            return False
        if not (allowed := limit.allows(self.now)):
            self.refuse("requests_refused", "relay_rate")
        return allowed

    def broadcast(self, *messages: Any, channel: Channel = Channel.CONTROL, but: str = "") -> None:
        """On every interface `but` that one."""
        for interface in self._setup.interfaces:
            if interface.name != but:
                self._send(interface, None, messages, channel)

    def send(self, to: Neighbor, *messages: Any, channel: Channel = Channel.CONTROL) -> None:
        for interface in self._setup.interfaces:
            if interface.name == to.interface:
                self._send(interface, to.address, messages, channel)

    def wants(self, destination: Address) -> bool:
        return destination in self.joined or destination in self.addresses

    def take(self, source: Address, destination: Address, cargo: Cargo) -> bool:
        """Deliver the packet if it is for us. Return False if it is our own, or a copy."""
        stream = source, cargo.stream, destination  # a fast flow must not outrun a held one
        new = source not in self.addresses and self._seen.add(stream, cargo.number, self.now)
        if new and self.wants(destination):
            self.actions.append(Deliver(destination, cargo.packet))
        return new

    def has_room(self, table: dict[Any, Any], key: Hashable) -> bool:
        if not (room := key in table or len(table) < self.parameters.max_destinations):
            self.refuse("destinations_refused", "max_destinations")
        return room

    def refuse(self, counter: str, limit: str) -> None:
        self.counters[counter] += 1
        self.actions.append(Note("limit_reached", {"limit": limit}))

    def is_node(self, address: Address) -> bool:
        """It may be in another prefix of a neighbour's."""
        return len(address) == len(self.address) and is_host(address)

    def _send(
        self, interface: Interface, to: Address | None, messages: Sequence[Any], channel: Channel
    ) -> None:
        frames = self._codec.encode(messages, self._boot, interface.identity, interface.frame_size)
        self.actions += [Send(interface.name, to, channel, frame) for frame in frames]

    def _wire(self, setup: Setup) -> None:
        self._setup, self.address = setup, setup.address
        self.addresses = {setup.address, *setup.aliases}
        self.mesh = PrefixSet.of_hosts(setup.prefixes)

    def _serves(self, destination: Address) -> bool:
        in_family = len(destination) == len(self.address)
        return in_family and (is_group(destination) or destination in self.mesh)

    def _hear_frame(self, neighbor: Neighbor, datagram: bytes) -> None:
        try:
            frame = self._codec.decode(datagram)
        except FrameError as error:
            self.counters[error.counter] += 1
            self.actions.append(Note("frame_dropped", error.details(text(neighbor.address))))
            return
        sender = frame.sender or neighbor.address
        for message in frame.messages:
            origin = getattr(message, "core", None) or getattr(message, "source", sender)
            about = getattr(message, "destination", sender)
            if self.is_node(origin) and sender in self.mesh and self._serves(about):
                self.hear(neighbor, sender, message)
            else:
                self.counters["outside_mesh"] += 1
        self._sweep_later()

    def _sweep_later(self) -> None:
        self.after(self.parameters.period, "sweep", self._sweep)

    def _sweep(self) -> None:
        for duplicates in (self._seen, self._handled):
            duplicates.forget_before(self.now - 5 * self.parameters.period)
        if self.sweep() or self._seen or self._handled:
            self._sweep_later()
