"""Which streams get a lease, when it starts, and how samples keep it going."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from primed.fastpath import frames, terms
from primed.fastpath.tables import LEASE_TIME, LINK_HEADER, NUMBERS, SAMPLE_INTERVAL, Sample, Tables
from primed.fastpath.terms import Host, Offer, Terms
from primed.packets import ip
from primed.protocol.addresses import Address
from primed.protocol.common.leases import Lease, LeaseWanted, Recall, Recalled
from primed.protocol.contract import Action, Event, FrameHeard, PacketCaught

# A lease starts in a pause, so that no packet overtakes one that waits for the daemon. After this
# many packets without a pause, the daemon is overloaded, and it starts anyway.
_PATIENCE = 1024
_MAX_CANDIDATES = 1024


@dataclass(slots=True)
class _Candidate:
    seen: float
    packets_when_seen: int
    packets_when_fast: int  # or when it last got a lease
    tried: float = -math.inf


@dataclass(slots=True)
class _Grant:
    key: bytes
    terms: Terms
    expires: float


@dataclass(slots=True)
class Rehearsal:
    """What came of showing the protocol a sample."""

    frame: bytes
    terms: Terms
    left: list[Action]  # what the kernel has not done


class Leases:
    def __init__(self, tables: Tables, host: Host, clock: Callable[[], float]) -> None:
        self.packets = 0  # that the daemon has dealt with itself. The driver counts them
        self._tables, self._host, self._now = tables, host, clock
        self._candidates: dict[Hashable, _Candidate] = {}
        self._due: dict[Hashable, tuple[_Candidate, Offer]] = {}
        self._grants: dict[int, _Grant] = {}  # by their decision's index, the first to expire first
        self._current: dict[bytes, int] = {}  # by key
        self._free = deque(range(tables.decisions))

    def consider(self, event: Event, actions: list[Action], lease: Lease) -> None:
        """A lease is worth its cost only if packets come more often than its samples would."""
        if not isinstance(event, FrameHeard | PacketCaught):
            return
        name = lease.destination, getattr(event, "neighbor", None)
        now, packets, known = self._now(), self.packets, self._candidates.get(name)
        if known and now - known.seen < SAMPLE_INTERVAL * max(1, packets - known.packets_when_seen):
            known.seen, known.packets_when_seen = now, packets
            if now - known.tried >= SAMPLE_INTERVAL:
                self._due[name] = known, Offer(event, actions, lease)
            return
        if len(self._candidates) >= _MAX_CANDIDATES:
            self._candidates.clear()
        self._candidates[name] = _Candidate(now, packets, packets)

    def start(self, packets_wait: Callable[[], bool]) -> None:
        """Call it when all that the daemon has dealt with has been sent."""
        while self._due:
            _, (candidate, offer) = self._due.popitem()
            candidate.tried = self._now()
            force = self.packets - candidate.packets_when_fast >= _PATIENCE
            if self._begin(offer, packets_wait, force=force):
                candidate.packets_when_fast = self.packets

    def rehearse(self, handle: Callable[[Event], list[Action]]) -> Iterator[Rehearsal]:
        """Show the protocol each sample as if it were new, and renew the leases it confirms."""
        for sample in self._tables.samples():
            if (grant := self._grants.get(sample.decision)) is None:
                continue
            if (found := _event_of(sample, grant.terms)) is None:
                self._end(grant.key)
                continue
            event, packet = found
            windows = grant.terms.windows
            for bit, window in enumerate(windows[:-1]):
                if window and (window is windows.numbers or sample.claimed >> bit & 1):
                    window.sampled = sample.counter if window is windows.replays else sample.number
            actions = handle(LeaseWanted()) + handle(event)
            for window in filter(None, windows):
                window.sampled = None
            lease = next((action for action in actions if isinstance(action, Lease)), None)
            left = [a for a in actions if a is not lease and not grant.terms.covers(a, packet)]
            yield Rehearsal(sample.frame, grant.terms, left)
            if not (lease and self._renew(Offer(event, actions, lease))):
                self._end(grant.key)

    def recall(self, asked: Recall) -> Iterator[Recalled]:
        stream = frames.stream_name(asked.source, asked.stream)
        for number in asked.numbers:
            kept = self._tables.kept(stream, number) if number < NUMBERS else None
            if (
                kept
                and (header := ip.header(kept.packet))
                and header.destination == asked.destination
            ):
                yield Recalled(asked, number, *kept)

    def end(self, gateway: Address | None = None) -> None:
        """End the leases that tunnel to a gateway, or else all of them."""
        for index, grant in list(self._grants.items()):
            concerned = gateway is None or gateway in grant.terms.copies
            if concerned and self._current.get(grant.key) == index:
                self._end(grant.key)
        self._due.clear()

    def forget(self) -> None:
        """End all leases and ignore their samples, whose interfaces may have gone."""
        self.end()
        self._free += self._grants
        self._grants.clear()

    def _begin(self, offer: Offer, packets_wait: Callable[[], bool], *, force: bool) -> bool:
        if (subject := terms.subject_of(offer, self._host)) is None:
            return False
        running = self._tables.watch(subject.key)
        agreed = terms.terms_of(offer, subject, self._host, self._tables)
        if agreed is None or (not (running or force) and packets_wait()):
            return False
        return self._grant(subject.key, agreed, force=force)

    def _renew(self, offer: Offer) -> bool:
        subject = terms.subject_of(offer, self._host)
        agreed = subject and terms.terms_of(offer, subject, self._host, self._tables)
        return bool(subject and agreed and self._grant(subject.key, agreed, force=False))

    def _grant(self, key: bytes, agreed: Terms, *, force: bool) -> bool:
        self._forget_expired()
        index = self._current.get(key)
        if index is None or self._grants[index].terms.decision != agreed.decision:
            if not self._free:
                return False
            index = self._current[key] = self._free.popleft()
            self._tables.decide(index, agreed.decision)
        started = self._tables.renew(key, index, force=force)
        self._grants.pop(index, None)
        self._grants[index] = _Grant(key, agreed, self._now() + 2 * LEASE_TIME)
        return started

    def _end(self, key: bytes) -> None:
        self._tables.end(key)
        self._current.pop(key, None)

    def _forget_expired(self) -> None:
        """A decision outlives its lease, for the sake of samples that have yet to be read."""
        now = self._now()
        for index, grant in list(self._grants.items()):
            if grant.expires > now:
                return
            if self._current.get(grant.key) == index:
                self._end(grant.key)
            del self._grants[index]
            self._free.append(index)


def _event_of(sample: Sample, agreed: Terms) -> tuple[FrameHeard | PacketCaught, bytes] | None:
    """Return the event that the packet would have been, and the packet."""
    packet = sample.frame[LINK_HEADER:]
    header = ip.header(packet)
    assert header
    if agreed.neighbor is None:
        return PacketCaught(header.destination, packet, header.hop_limit), packet
    frame = packet[ip.HEADER_SIZES[len(header.source)] + ip.UDP_HEADER :]
    parts = frames.split(frame)
    return parts and (FrameHeard(agreed.neighbor, frame), parts.packet)
