"""Any protocol, with all its frames sealed, and protected against replay without a clock.

As in RFC 8967, a sender has a random index for its life and counts its frames, and a hearer that
does not know the index challenges it with a nonce. That RFC drops what came before the answer,
which here would be a flow's first packet. So we hold it, and the answer says which counters are
recent. Nothing is sent until something is heard, so an idle network stays silent.
"""

import dataclasses
from collections import Counter, deque
from collections.abc import Callable, Sequence
from random import Random

from primed.protocol.addresses import Address, text
from primed.protocol.common.timers import Timers
from primed.protocol.contract import (
    Action,
    Channel,
    Event,
    FrameHeard,
    Interface,
    InterfacesChanged,
    Neighbor,
    Note,
    PinLinkAddress,
    Protocol,
    Send,
    Tick,
)
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.authentication.holders import RENEW, TRUST, Challenge, Holder
from primed.protocol.layers.authentication.seal import Handshake, ReplayError, Sealed
from primed.protocol.report import Report
from primed.protocol.wire import FrameError

MAX_HOLDERS = 1024
MAX_HELD, MAX_HELD_BYTES = 512, 1 << 20  # frames of one neighbour, and bytes of all
_OVERHEAD = 256  # bytes of bookkeeping charged to each frame
_PAUSES = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 1.0)  # after each try of a challenge
_UNICAST_TRIES = 5  # the rest are broadcast
_TRANSIT = 1.0  # seconds that we allow a first frame and our challenge to take
_OLDEST = 10.0  # and, when we ask again, those that wait in a queue which the answer overtakes
_MARK = 0.01  # seconds between notes of our counter


class Authenticated:
    def __init__(
        self,
        inner: Protocol,
        keys: Sequence[bytes],
        interfaces: Sequence[Interface],
        random: Random,
        now: float,
    ) -> None:
        """`random` must be unpredictable. The keys may be replaced at any time."""
        self.keys = keys
        self.inner = inner
        self._interfaces = {interface.name: interface for interface in interfaces}
        self._random = random
        self._born = self._now = now
        self._index = random.randbytes(seal.NONCE_SIZE)
        self._counter = 0
        self._marks: deque[tuple[float, int]] = deque(maxlen=round(_OLDEST / _MARK))
        self._holders: dict[Neighbor, Holder] = {}
        self._timers: Timers[Holder] = Timers()
        self._held_bytes = 0
        self._actions: list[Action] = []
        self._counters = Counter(unauthenticated=0, wrong_key=0, replayed=0, challenges=0)

    @property
    def flow_interval(self) -> float:
        return self.inner.flow_interval

    def deadline(self) -> float:
        return min(self.inner.deadline(), self._timers.earliest())

    def report(self, now: float) -> Report:
        report = self.inner.report(now)
        counters = {name: n + report.counters.get(name, 0) for name, n in self._counters.items()}
        held = sum(len(holder.held) for holder in self._holders.values())
        return dataclasses.replace(
            report,
            tables=report.tables | {"key_holders": len(self._holders), "unproven_frames": held},
            counters=report.counters | counters,
        )

    def handle(self, event: Event, now: float) -> list[Action]:
        self._now = now
        if isinstance(event, FrameHeard):
            try:
                self._hear(event.neighbor, event.frame)
            except FrameError as error:
                self._drop(event.neighbor, error)
        else:
            if isinstance(event, InterfacesChanged):
                self._rewire(event.setup.interfaces)
            self._pass_in(event)
        if isinstance(event, Tick):
            for holder in self._timers.pop_due(now):
                self._wait_ended(holder)
        actions, self._actions = self._actions, []
        return actions

    def _rewire(self, interfaces: Sequence[Interface]) -> None:
        self._interfaces = {interface.name: interface for interface in interfaces}
        for neighbor in [n for n in self._holders if n.interface not in self._interfaces]:
            holder = self._holders.pop(neighbor)
            self._held_bytes -= sum(map(_size, holder.held))
            self._timers.cancel(holder)

    def _pass_in(self, event: Event) -> None:
        for action in self.inner.handle(event, self._now):
            if isinstance(action, Send):
                frame = self._seal(action.interface, action.to, action.frame)
                action = Send(action.interface, action.to, action.channel, frame, action.mtu)
            self._actions.append(action)

    def _seal(self, interface: str, to: Address | None, content: bytes | Handshake) -> bytes:
        self._counter += 1
        if not self._marks or self._now - self._marks[-1][0] >= _MARK:
            self._marks.append((self._now, self._counter))
        source = self._interfaces[interface].address
        return seal.seal(self.keys, source, to, self._index, self._counter, content)

    def _hear(self, neighbor: Neighbor, datagram: bytes) -> None:
        sealed = seal.unseal(self.keys, neighbor.address, datagram)
        if sealed.to not in (None, self._interfaces[neighbor.interface].address):
            if sealed.handshake:
                return  # one of those that are broadcast
            raise ReplayError("it was meant for another node")
        if sealed.index == self._index:
            if len(self._interfaces) > 1:
                return  # one of our radios hears another
            raise ReplayError("it is one of our own")
        holder = self._holders.get(neighbor) or self._meet(neighbor)
        holder.heard, proven = self._now, holder.is_proven(self._now)
        known = proven and sealed.index == holder.index
        if known and not holder.is_new(sealed):
            raise ReplayError("it was heard before, or is too old")
        if sealed.handshake:
            self._hear_handshake(holder, sealed, known=known)
            return
        if known:
            self._pass_in(FrameHeard(neighbor, sealed.content))
        else:
            self._hold(holder, sealed)
        if not holder.tries and (not known or self._now - holder.proven > RENEW):
            self._begin_asking(holder)
            self._shake(holder, doubtful=proven and not known)

    def _meet(self, neighbor: Neighbor) -> Holder:
        if len(self._holders) >= MAX_HOLDERS:
            raise ReplayError(f"over {MAX_HOLDERS} neighbours claim to have the key")
        holder = self._holders[neighbor] = Holder(neighbor, self._now)
        self._timers.set(holder, self._now + TRUST)
        return holder

    def _hold(self, holder: Holder, sealed: Sealed) -> None:
        if len(holder.held) < MAX_HELD and self._held_bytes + _size(sealed) <= MAX_HELD_BYTES:
            holder.held.append(sealed)
            self._held_bytes += _size(sealed)
        else:
            self._counters["held_overflow"] += 1
            self._actions.append(Note("limit_reached", {"limit": "unproven_frames"}))

    def _hear_handshake(self, holder: Holder, sealed: Sealed, *, known: bool) -> None:
        handshake = seal.handshake_in(sealed)
        answered = handshake.answer is not None and handshake.answer == holder.nonce(self._now)
        doubtful = holder.is_proven(self._now) and not (known or answered)
        if not doubtful:
            self._actions.append(PinLinkAddress(holder.neighbor, handshake.link_address))
        if answered:
            holder.prove(sealed, handshake.fresh)
        elif handshake.challenge and not known and not holder.tries:
            self._begin_asking(holder)  # it is about to hear from us, and so will answer
        if handshake.challenge:
            self._shake(holder, handshake, doubtful=doubtful, challenging=not answered)
        if answered:
            self._sift(holder, lambda held: held.index == holder.index)
            # Another index may yet answer: then two nodes have this address, and must find out.
            if not (known and holder.held):
                self._stop_asking(holder)

    def _begin_asking(self, holder: Holder) -> None:
        if holder.nonce(self._now) is None:
            self._counters["challenges"] += 1
            holder.challenge = Challenge(self._random.randbytes(seal.NONCE_SIZE), self._now)
        holder.asked, holder.tries = self._now, 1
        self._timers.set(holder, self._now + _PAUSES[0])

    def _stop_asking(self, holder: Holder) -> None:
        if holder.challenge and holder.challenge.answered:
            holder.challenge = None
            self._sift(holder, lambda _: True)
        # Without an answer they are no replays: the link may work one way.
        self._held_bytes -= sum(map(_size, holder.held))
        holder.held, holder.tries = [], 0
        self._timers.set(holder, holder.heard + TRUST)

    def _sift(self, holder: Holder, is_decided: Callable[[Sealed], bool]) -> None:
        held, holder.held = holder.held, []
        for sealed in held:
            if not is_decided(sealed):
                holder.held.append(sealed)
                continue
            self._held_bytes -= _size(sealed)
            if holder.is_new(sealed):
                self._pass_in(FrameHeard(holder.neighbor, sealed.content))
            elif self._now - self._born < _TRANSIT:
                self._counters["replayed"] += 1  # no cause for alarm: it crossed with our start
            else:
                error = ReplayError("it is too old: a replay, or from before a restart")
                self._drop(holder.neighbor, error)

    def _wait_ended(self, holder: Holder) -> None:
        if 0 < holder.tries < len(_PAUSES):
            self._timers.set(holder, self._now + _PAUSES[holder.tries])
            holder.tries += 1
            self._shake(holder, doubtful=holder.tries > _UNICAST_TRIES)
        elif holder.tries or self._now < holder.heard + TRUST:
            self._stop_asking(holder)
        else:
            del self._holders[holder.neighbor]

    def _shake(
        self,
        holder: Holder,
        asking: Handshake | None = None,
        *,
        doubtful: bool,
        challenging: bool = True,
    ) -> None:
        """Send our challenge, if we are asking, and the answer to the one that is `asking` us.

        If it is `doubtful` that we have the right link address, this is a broadcast.
        """
        if not (holder.limit_in_doubt if doubtful else holder.limit).allows(self._now):
            return
        interface, address = self._interfaces[holder.neighbor.interface], holder.neighbor.address
        nonce = holder.nonce(self._now) if challenging and holder.tries else None
        renewing = holder.is_proven(self._now) and not holder.held
        age = _OLDEST if renewing else self._now - holder.asked + _TRANSIT
        # What was sent before we started, we may have accepted in our last life.
        age = min(age, _OLDEST, self._now - self._born)
        handshake = Handshake(
            interface.link_address,
            nonce,
            int(1000 * age) if nonce else 0,
            asking.challenge if asking else None,
            self._first_since(self._now - asking.age / 1000) if asking else 0,
        )
        to = None if doubtful or address == interface.address else address
        frame = self._seal(interface.name, address, handshake)
        self._actions.append(Send(interface.name, to, Channel.CONTROL, frame))

    def _first_since(self, time: float) -> int:
        return next((counter for at, counter in self._marks if at >= time), self._counter + 1)

    def _drop(self, neighbor: Neighbor, error: FrameError) -> None:
        self._counters[error.counter] += 1
        self._actions.append(Note("frame_dropped", error.details(text(neighbor.address))))


def _size(sealed: Sealed) -> int:
    return len(sealed.content) + _OVERHEAD
