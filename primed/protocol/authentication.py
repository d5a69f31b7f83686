"""Any protocol, with all its frames sealed, and protected against replay without a clock.

As in RFC 8967, a sender has a random index for its life and counts its frames, and a hearer that
does not know the index challenges it with a nonce. That RFC drops what came before the answer,
which here would be a flow's first packet. So we hold it, and the answer says which counters are
recent. Nothing is sent until something is heard, so an idle network stays silent.
"""

import dataclasses
import math
from collections import deque
from collections.abc import Sequence
from random import Random

from primed.protocol import seal
from primed.protocol.addresses import Address, text
from primed.protocol.contract import (
    Action,
    Channel,
    Event,
    FrameHeard,
    Interface,
    Neighbor,
    Note,
    Protocol,
    Send,
    Tick,
    Vouch,
)
from primed.protocol.duplicates import DuplicateFilter
from primed.protocol.rate import RateLimit
from primed.protocol.report import Report
from primed.protocol.seal import Handshake, ReplayError, Sealed
from primed.protocol.timers import Timers
from primed.protocol.wire import FrameError

MAX_PEERS = 1024
MAX_HELD, MAX_HELD_BYTES = 128, 1 << 20  # frames of one neighbour, and bytes of all
RENEW, TRUST = 60.0, 90.0  # seconds after an answer at which we ask again, and stop accepting
_PAUSES = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 1.0)  # after each try of a challenge
_UNICAST_TRIES = 5  # the rest are broadcast
_TRANSIT = 1.0  # seconds that we allow a frame and our challenge to take
_OLDEST = _TRANSIT + sum(_PAUSES)
_MARK = 0.01  # seconds between notes of our counter
_HANDSHAKE_RATE = 10  # a second, to each neighbour


@dataclasses.dataclass(slots=True, eq=False)
class _Peer:
    neighbor: Neighbor
    heard: float
    index: bytes = b""  # the last that answered a challenge
    proven: float = -math.inf
    floor: int = 0  # any counter below it is old
    seen: DuplicateFilter = dataclasses.field(default_factory=lambda: DuplicateFilter(1))
    nonce: bytes | None = None  # while we wait for an answer
    asked: float = -math.inf
    tries: int = 0
    held: list[Sealed] = dataclasses.field(default_factory=list)
    limit: RateLimit = dataclasses.field(
        default_factory=lambda: RateLimit(_HANDSHAKE_RATE, _HANDSHAKE_RATE)
    )

    def is_new(self, sealed: Sealed) -> bool:
        current = sealed.index == self.index and sealed.counter >= self.floor
        return current and self.seen.add(self.index, sealed.counter, 0)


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
        self._peers: dict[Neighbor, _Peer] = {}
        self._timers: Timers[_Peer] = Timers()
        self._held_bytes = 0
        self._actions: list[Action] = []
        self._counters = {"unauthenticated": 0, "wrong_key": 0, "replayed": 0, "challenges": 0}

    @property
    def flow_interval(self) -> float:
        return self.inner.flow_interval

    def deadline(self) -> float:
        return min(self.inner.deadline(), self._timers.earliest())

    def report(self, now: float) -> Report:
        report = self.inner.report(now)
        counters = {name: n + report.counters.get(name, 0) for name, n in self._counters.items()}
        return dataclasses.replace(
            report,
            tables=report.tables | {"key_holders": len(self._peers)},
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
            self._pass_in(event)
        if isinstance(event, Tick):
            for peer in self._timers.pop_due(now):
                self._wait_ended(peer)
        actions, self._actions = self._actions, []
        return actions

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
            raise ReplayError("it is one of our own")
        peer = self._peers.get(neighbor) or self._meet(neighbor)
        peer.heard = self._now
        known = sealed.index == peer.index and self._is_proven(peer)
        if known and not peer.is_new(sealed):
            raise ReplayError("it was heard before, or is too old")
        if sealed.handshake:
            self._hear_handshake(peer, sealed, known=known)
            return
        if known:
            self._pass_in(FrameHeard(neighbor, sealed.content))
        elif len(peer.held) < MAX_HELD and self._held_bytes < MAX_HELD_BYTES:
            peer.held.append(sealed)
            self._held_bytes += len(sealed.content)
        if not peer.nonce and (not known or self._now - peer.proven > RENEW):
            self._begin_challenge(peer)
            self._shake(peer, doubtful=self._is_proven(peer) and not known)

    def _meet(self, neighbor: Neighbor) -> _Peer:
        if len(self._peers) >= MAX_PEERS:
            raise ReplayError(f"over {MAX_PEERS} neighbours claim to have the key")
        peer = self._peers[neighbor] = _Peer(neighbor, self._now)
        self._timers.set(peer, self._now + TRUST)
        return peer

    def _is_proven(self, peer: _Peer) -> bool:
        return self._now - peer.proven < TRUST

    def _hear_handshake(self, peer: _Peer, sealed: Sealed, *, known: bool) -> None:
        handshake = seal.handshake_in(sealed)
        answered = peer.nonce is not None and handshake.answer == peer.nonce
        doubtful = self._is_proven(peer) and not (known or answered)
        if not doubtful:
            self._actions.append(Vouch(peer.neighbor, handshake.link_address))
        if answered:
            peer.floor = max(handshake.fresh, peer.floor if sealed.index == peer.index else 0)
            peer.index, peer.proven = sealed.index, self._now
            peer.is_new(sealed)
            # Another index may yet answer: then two nodes have this address, and must find out.
            if not known or all(held.index == peer.index for held in peer.held):
                self._end_challenge(peer)
        elif handshake.challenge and not known and not peer.nonce:
            self._begin_challenge(peer)  # it is about to hear from us, and so will answer
        if handshake.challenge:
            self._shake(peer, handshake, doubtful=doubtful, challenging=not answered)
        if answered:
            self._release(peer)

    def _begin_challenge(self, peer: _Peer) -> None:
        self._counters["challenges"] += 1
        peer.nonce, peer.asked, peer.tries = self._random.randbytes(seal.NONCE_SIZE), self._now, 0
        self._timers.set(peer, self._now + _PAUSES[0])

    def _end_challenge(self, peer: _Peer) -> None:
        peer.nonce = None
        self._timers.set(peer, peer.heard + TRUST)

    def _release(self, peer: _Peer) -> None:
        """Pass on what an answer has shown to be new. The rest waits while the challenge lasts."""
        held, peer.held = peer.held, []
        for sealed in held:
            if peer.nonce and sealed.index != peer.index:
                peer.held.append(sealed)
                continue
            self._held_bytes -= len(sealed.content)
            if peer.proven < peer.asked:
                continue  # no answer came, as over a link that works one way
            if peer.is_new(sealed):
                self._pass_in(FrameHeard(peer.neighbor, sealed.content))
            else:
                self._drop(
                    peer.neighbor, ReplayError("it is too old: a replay, or from before a restart")
                )

    def _wait_ended(self, peer: _Peer) -> None:
        if peer.nonce and peer.tries + 1 < len(_PAUSES):
            peer.tries += 1
            self._timers.set(peer, self._now + _PAUSES[peer.tries])
            self._shake(peer, doubtful=peer.tries >= _UNICAST_TRIES)
        elif peer.nonce or self._now < peer.heard + TRUST:
            self._end_challenge(peer)
            self._release(peer)
        else:
            del self._peers[peer.neighbor]

    def _shake(
        self,
        peer: _Peer,
        asking: Handshake | None = None,
        *,
        doubtful: bool,
        challenging: bool = True,
    ) -> None:
        """Send our challenge, if we have one, and the answer to the one that is `asking`.

        If it is `doubtful` that we have the right link address, this is a broadcast.
        """
        if not peer.limit.allows(self._now):
            return
        interface, address = self._interfaces[peer.neighbor.interface], peer.neighbor.address
        nonce = peer.nonce if challenging else None
        # What was sent before we started, we may have accepted in our last life.
        age = min(self._now - peer.asked + _TRANSIT, self._now - self._born, _OLDEST)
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
        self._counters[error.counter] = self._counters.get(error.counter, 0) + 1
        self._actions.append(Note("frame_dropped", error.details(text(neighbor.address))))
