"""Working out, from what the protocol did with one packet, what the kernel is to do with others."""

from collections.abc import Callable, Container
from typing import NamedTuple, Protocol

from primed.fastpath import decisions, frames
from primed.fastpath.decisions import Copy, Heard, Windows
from primed.fastpath.tables import NUMBERS, Tables, Window
from primed.packets import ip
from primed.protocol.addresses import Address
from primed.protocol.common import duplicates
from primed.protocol.common.leases import Lease, Numbering
from primed.protocol.contract import (
    Action,
    Channel,
    Deliver,
    FrameHeard,
    Neighbor,
    PacketCaught,
    Send,
    Tunnel,
)

_LAST_START = NUMBERS - (1 << 24)  # no lease is long enough to use up the rest


class Host(Protocol):
    """What the kernel's own stack would have known, had the packet gone through it."""

    @property
    def addresses(self) -> Container[Address]: ...

    def index_of(self, interface: str) -> int: ...

    def copy_for(self, action: Send | Tunnel, parts: frames.Parts) -> Copy | None:
        """Return None if the next hop or its link address is not known."""


class Offer(NamedTuple):
    """An event, and all that the protocol made of it."""

    event: FrameHeard | PacketCaught
    actions: list[Action]
    lease: Lease


class Subject(NamedTuple):
    key: bytes
    packet: bytes
    heard: Heard | None


class Terms(NamedTuple):
    decision: bytes
    windows: Windows
    destination: Address
    neighbor: Neighbor | None  # that the packets come from
    delivers: bool
    copies: frozenset[tuple[str, Address | None] | Address]  # an interface and a node, or a gateway

    def covers(self, action: Action, packet: bytes) -> bool:
        """Whether the kernel has done this with the packet already."""
        match action:
            case Deliver():
                return self.delivers and action.packet == packet
            case Send(channel=Channel.DATA) | Tunnel():
                return _way(action) in self.copies and packet in action.frame
        return False


def subject_of(offer: Offer, host: Host) -> Subject | None:
    event, heard = offer.event, None
    if isinstance(event, PacketCaught):
        packet = event.packet
    elif parts := frames.split(event.frame):
        interface, sender = event.neighbor
        packet, heard = parts.packet, Heard(host.index_of(interface), sender, parts)
    else:
        return None
    header, key = ip.header(packet), decisions.key_of(packet, heard)
    if not (header and key) or header.destination != offer.lease.destination:
        return None
    if offer.lease.delivers and header.source in host.addresses:
        return None  # the daemon refuses to deliver it
    return Subject(key, packet, heard)


def terms_of(offer: Offer, subject: Subject, host: Host, tables: Tables) -> Terms | None:
    lease, copies = offer.lease, {}
    for action in offer.actions:
        if isinstance(action, Send | Tunnel) and subject.packet in action.frame:
            parts = frames.split(action.frame)
            copy = parts and host.copy_for(action, parts)
            if not copy or _way(action) in copies:
                return None
            copies[_way(action)] = copy
    made = list(copies.values())
    if len(made) > decisions.MAX_COPIES or not (made or subject.heard):
        return None
    if len(subject.packet) > decisions.room_in(made):
        return None
    try:
        windows = _share(lease, tables.new_window, sends=bool(made))
    except LookupError:
        return None
    decision = decisions.decision_of(lease, windows, subject.heard, made)
    neighbor = offer.event.neighbor if isinstance(offer.event, FrameHeard) else None
    return Terms(decision, windows, lease.destination, neighbor, lease.delivers, frozenset(copies))


def _way(action: Send | Tunnel) -> tuple[str, Address | None] | Address:
    return (action.interface, action.to) if isinstance(action, Send) else action.to


def _share(lease: Lease, new_window: Callable[[int], Window | None], *, sends: bool) -> Windows:
    """From now on, the protocol and the kernel both use the kernel's windows and counters."""

    def share(ours: duplicates.Window | Numbering | None) -> Window | None:
        if ours is None:
            return None
        start = ours.next if isinstance(ours, Numbering) else ours.highest + 1
        shared = ours.shared or new_window(start)
        if not isinstance(shared, Window) or start > _LAST_START:
            raise LookupError("the kernel has no window to spare, or the numbers are too high")
        ours.shared = shared
        return shared

    sealing = lease.sealing
    replays, seals = (sealing.replays, sealing.counters) if sealing else (None, None)
    used = replays, lease.delivered, lease.relayed, lease.heard, lease.numbers
    return Windows(*map(share, used), share(seals if sends else None))  # type: ignore[call-arg]
