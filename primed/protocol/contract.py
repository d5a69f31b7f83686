"""All that a protocol and its driver know of each other.

Events go in with the time, actions come out in the order to perform them, and `deadline` says when
to send a `Tick`. A protocol ignores any event that it has no use for, so a driver can learn to
report something new without a change to the protocols.
"""

import typing
from dataclasses import dataclass
from enum import Enum
from random import Random
from typing import NamedTuple, TypeAlias

from primed.protocol.addresses import Address, Prefix
from primed.protocol.report import Report


class Neighbor(NamedTuple):
    """The far end of one link. A node that is heard on two interfaces is two neighbours."""

    interface: str
    address: Address


class Channel(Enum):
    """Signalling and carried data have a port each, so that one cannot crowd out the other."""

    CONTROL = "control"
    DATA = "data"


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    address: Address
    frame_size: int  # the largest UDP payload that needs no fragments


@dataclass(frozen=True, slots=True)
class Setup:
    address: Address  # the node's identity
    interfaces: tuple[Interface, ...]
    prefixes: tuple[Prefix, ...]  # the mesh: no route is made to anything else
    random: Random


@dataclass(frozen=True, slots=True)
class FrameHeard:
    neighbor: Neighbor
    frame: bytes


@dataclass(frozen=True, slots=True)
class PacketCaught:
    """A unicast packet that found no route, or multicast from a local program."""

    destination: Address
    packet: bytes
    hop_limit: int


@dataclass(frozen=True, slots=True)
class FlowSeen:
    """Unicast left for this destination on one of our routes or, if it is us, arrived."""

    destination: Address


@dataclass(frozen=True, slots=True)
class GroupJoined:
    group: Address


@dataclass(frozen=True, slots=True)
class GroupLeft:
    group: Address


@dataclass(frozen=True, slots=True)
class Survey:
    """The operator wants to know who is in range."""


@dataclass(frozen=True, slots=True)
class Tick:
    """The deadline has come."""


Event: TypeAlias = FrameHeard | PacketCaught | FlowSeen | GroupJoined | GroupLeft | Survey | Tick


@dataclass(frozen=True, slots=True)
class Send:
    interface: str
    to: Address | None  # None for all in range
    channel: Channel
    frame: bytes


@dataclass(frozen=True, slots=True)
class Deliver:
    """Hand a carried packet to local programs, provided that it is addressed as claimed."""

    destination: Address
    packet: bytes


@dataclass(frozen=True, slots=True)
class Release:
    """Send a caught unicast packet along the route that it now has."""

    destination: Address
    packet: bytes


@dataclass(frozen=True, slots=True)
class Reject:
    """Tell the sender of a caught packet that its destination is unreachable."""

    packet: bytes


@dataclass(frozen=True, slots=True)
class SetRoute:
    destination: Address
    next_hop: Neighbor


@dataclass(frozen=True, slots=True)
class DropRoute:
    destination: Address


Action: TypeAlias = Send | Deliver | Release | Reject | SetRoute | DropRoute


class Protocol(typing.Protocol):
    @property
    def flow_interval(self) -> float:
        """After a `FlowSeen`, the seconds for which that destination need not be reported."""

    def handle(self, event: Event, now: float) -> list[Action]:
        """Take one event. `now` is in seconds, from any origin, and never goes back."""

    def deadline(self) -> float:
        """When the next `Tick` is due: infinity if there is nothing to wait for."""

    def report(self, now: float) -> Report:
        """Describe the present state, without changing it."""
