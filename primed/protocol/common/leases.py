"""The part of the contract for a driver that can repeat a decision without asking again.

Such a driver sends `LeaseWanted` before a packet. If the protocol would do the same with the next
packets of that stream, it adds a `Lease` to its actions. The driver may then repeat the `Deliver`,
`Tunnel` and data `Send` actions for a moment, provided that it shows the protocol a sample every
few hundredths of a second. It must stop when a sample gets no lease.
"""

from typing import Protocol

from msgspec import Struct

from primed.protocol.addresses import Address
from primed.protocol.common.duplicates import Window
from primed.protocol.contract import Action, Event


class SharedNumbering(Protocol):
    def take(self) -> int: ...


class Numbering(Struct, eq=False):
    """Gives out each number once. A driver that numbers packets too sets `shared`."""

    next: int = 0
    shared: SharedNumbering | None = None

    def take(self) -> int:
        number = self.shared.take() if self.shared else self.next
        self.next = number + 1
        return number

    def above_all(self) -> int:
        """Return a number that is higher than any given out so far."""
        return self.take() if self.shared else self.next


class Sealing(Struct, frozen=True):
    key: bytes
    counters: Numbering  # of the frames that we send
    replays: Window | None = None  # the counters that the sender has used
    least_counter: int = 0


class Lease(Action, frozen=True):
    """A packet is delivered only if it is new to `delivered`, and sent on if new to `relayed`."""

    destination: Address
    delivers: bool = False
    delivered: Window | None = None
    relayed: Window | None = None
    only_duplicates: bool = False  # this was one, so nothing is decided about new packets
    numbers: Numbering | None = None  # for our own packets
    heard: Window | None = None  # a packet that is out of order there is to be shown as a sample
    keeps: bool = False  # each packet is to be kept for `Recall`
    sealing: Sealing | None = None


class LeaseWanted(Event, frozen=True):
    """Say whether what you do with the next packet may be repeated."""


class Recall(Action, frozen=True):
    """Ask for a `Recalled` for each of these packets that was kept under a lease."""

    source: Address
    destination: Address
    stream: int
    numbers: tuple[int, ...]


class Recalled(Event, frozen=True):
    asked: Recall
    number: int
    packet: bytes
    hops_left: int
    age: float
