"""Any protocol, with all its frames sealed, and protected against replay without a clock.

As in RFC 8967, a sender has a random index for its life and counts its frames, and a hearer that
does not know the index challenges it with a nonce. That RFC drops what came before the answer,
which here would be a flow's first packet. So we hold it, and the answer says which counters are
recent. Nothing is sent until something is heard, so an idle network stays silent.
"""

import math
from collections import deque
from collections.abc import Sequence
from random import Random

from msgspec.structs import replace

from primed.protocol import contract
from primed.protocol.addresses import Address
from primed.protocol.common import HoldQueue, Prober
from primed.protocol.common.leases import Lease, Numbering, Sealing
from primed.protocol.contract import Event, FrameHeard, Neighbor, Protocol, Send, Setup
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.authentication.peers import RENEW, TRUST, Challenge, Peer
from primed.protocol.layers.authentication.seal import Handshake, Sealed
from primed.protocol.layers.base import Layer
from primed.protocol.wire import FrameError

MAX_PEERS = 1024
MAX_HELD, MAX_HELD_BYTES = 512, 1 << 20  # frames of one neighbour, and bytes of all
_PAUSES = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 1.0)  # after each try of a challenge
_UNICAST_TRIES = 5  # the rest are broadcast
_TRANSIT = 1.0  # seconds that we allow a first frame and our challenge to take
_OLDEST = 10.0  # seconds that we allow on renewal, since the answer may overtake queued frames
_SAMPLE = 0.01  # seconds between samples of our counter
_TOO_OLD = "it is too old: a replay, or from before a restart"


class AuthenticationLayer(Layer):
    def __init__(
        self, inner: Protocol, keys: Sequence[bytes], setup: Setup, random: Random, now: float
    ) -> None:
        """`random` must be unpredictable. The keys may be replaced at any time."""
        super().__init__(inner)
        self.keys, self._random, self._started = keys, random, now
        self._interfaces = {interface.name: interface for interface in setup.interfaces}
        self._index, self._counters = random.randbytes(seal.NONCE_SIZE), Numbering(1)
        self._samples: deque[tuple[float, int]] = deque(maxlen=round(_OLDEST / _SAMPLE))
        self._peers: dict[Neighbor, Peer] = {}
        self._held = HoldQueue[Peer, Sealed]()
        self._challenges = Prober(self, self._try, lambda _: len(_PAUSES), self._end_challenge)
        self.counters.update(unauthenticated=0, wrong_key=0, replayed=0, challenges=0)
        self.gauge("peers", self._peers.__len__)
        self.gauge("unproven_frames", self._held.__len__)

    def receive(self, event: Event) -> None:
        if isinstance(event, FrameHeard):
            try:
                self._hear(event.neighbor, event.frame)
            except FrameError as error:
                self.drop(event.neighbor.address, error)
            return
        if isinstance(event, contract.InterfacesChanged):
            self._interfaces = {interface.name: interface for interface in event.setup.interfaces}
            for neighbor in [n for n in self._peers if n.interface not in self._interfaces]:
                self._held.take(peer := self._peers.pop(neighbor))
                self.forget(peer)
        self.pass_down(event)

    def pass_down(self, event: Event) -> None:
        for action in self.inner.handle(event, self.now):
            if isinstance(action, Send):
                frame = self._seal(action.interface, action.to, action.frame)
                action = Send(
                    action.interface, action.to, action.channel, frame, action.mtu, action.dscp
                )
            elif isinstance(action, Lease):
                self._lease(action, event)
                continue
            self.actions.append(action)

    def _lease(self, lease: Lease, event: Event) -> None:
        """While a key is being changed, each frame has several tags, and we make them ourselves."""
        if len(self.keys) == 1:
            peer = self._peers[event.neighbor] if isinstance(event, FrameHeard) else None
            replays = (peer.seen.window(peer.index), peer.floor) if peer else (None, 0)
            sealing = Sealing(self.keys[0], self._counters, *replays)
            self.actions.append(replace(lease, sealing=sealing))

    def _seal(self, interface: str, to: Address | None, content: bytes | Handshake) -> bytes:
        counter = self._counters.take()
        if not self._samples or self.now - self._samples[-1][0] >= _SAMPLE:
            self._samples.append((self.now, counter))
        source = self._interfaces[interface].address
        return seal.seal(self.keys, source, to, self._index, counter, content)

    def _hear(self, neighbor: Neighbor, datagram: bytes) -> None:
        sealed = seal.unseal(self.keys, neighbor.address, datagram)
        if sealed.to not in (None, self._interfaces[neighbor.interface].address):
            if sealed.handshake:
                return  # a handshake for one node may be broadcast
            raise FrameError("it was meant for another node", "replayed")
        if sealed.index == self._index:
            if len(self._interfaces) > 1:
                return  # one of our radios hears another
            raise FrameError("it is one of our own", "replayed")
        peer = self._peers.get(neighbor) or self._add_peer(neighbor)
        peer.heard, proven = self.now, peer.is_proven(self.now)
        known = proven and sealed.index == peer.index
        if known and not peer.is_new(sealed):
            raise FrameError("it was heard before, or is too old", "replayed")
        if sealed.handshake:
            self._hear_handshake(peer, sealed, known=known)
            return
        if known:
            self.pass_down(FrameHeard(neighbor, sealed.content))
        else:
            self._hold(peer, sealed)
        if (not known or self.now - peer.proven > RENEW) and peer not in self._challenges:
            self._start_challenge(peer)
            self._send_handshake(peer, doubtful=proven and not known)

    def _add_peer(self, neighbor: Neighbor) -> Peer:
        if len(self._peers) >= MAX_PEERS:
            raise FrameError(f"over {MAX_PEERS} neighbours claim to have the key", "replayed")
        peer = self._peers[neighbor] = Peer(neighbor, self.now)
        self.after(TRUST, self._expire, peer)
        return peer

    def _expire(self, peer: Peer) -> None:
        if self.now < peer.heard + TRUST:
            self._end_challenge(peer)
        else:
            del self._peers[peer.neighbor]

    def _hold(self, peer: Peer, sealed: Sealed) -> None:
        limits = {"max_packets": MAX_HELD, "max_bytes": MAX_HELD_BYTES}
        if self._held.hold(peer, sealed, len(sealed.content), math.inf, **limits):
            self.refuse("held_overflow", "unproven_frames")

    def _release(self, peer: Peer, *, other_indexes: bool) -> None:
        """Accept or drop the held frames of the peer's proven index, and maybe the others too."""
        for sealed in self._held.take(peer):
            if sealed.index != peer.index and not other_indexes:
                self._hold(peer, sealed)
            elif peer.is_new(sealed):
                self.pass_down(FrameHeard(peer.neighbor, sealed.content))
            elif self.now - self._started < _TRANSIT:
                self.counters["replayed"] += 1  # we log nothing: it was sent just as we started
            else:
                self.drop(peer.neighbor.address, FrameError(_TOO_OLD, "replayed"))

    def _hear_handshake(self, peer: Peer, sealed: Sealed, *, known: bool) -> None:
        handshake = seal.read_handshake(sealed.content)
        answered = handshake.answer is not None and handshake.answer == peer.nonce(self.now)
        doubtful = peer.is_proven(self.now) and not (known or answered)
        if not doubtful:
            self.actions.append(contract.PinLinkAddress(peer.neighbor, handshake.link_address))
        if answered:
            peer.prove(sealed, handshake.fresh)
        elif handshake.challenge and not known and peer not in self._challenges:
            self._start_challenge(peer)  # our answer will carry the challenge
        if handshake.challenge:
            self._send_handshake(peer, handshake, doubtful=doubtful, challenge=not answered)
        if answered:
            self._release(peer, other_indexes=False)
            # Another index may yet answer: then two nodes have this address, and must find out.
            if not (known and peer in self._held):
                self._end_challenge(peer)

    def _start_challenge(self, peer: Peer) -> None:
        """The caller sends the first try, since it may share a handshake with an answer."""
        if peer.nonce(self.now) is None:
            self.counters["challenges"] += 1
            peer.challenge = Challenge(self._random.randbytes(seal.NONCE_SIZE), self.now)
        peer.challenged = self.now
        self.cancel(self._expire, peer)
        self._challenges.start(peer)

    def _try(self, peer: Peer, attempt: int) -> float:
        if attempt > 1:
            self._send_handshake(peer, doubtful=attempt > _UNICAST_TRIES)
        return _PAUSES[attempt - 1]

    def _end_challenge(self, peer: Peer) -> None:
        if peer.challenge and peer.challenge.answered:
            peer.challenge = None
            self._release(peer, other_indexes=True)
        self._held.take(peer)  # unanswered, they do not count as replays: the link may be one-way
        self._challenges.stop(peer)
        self.at(peer.heard + TRUST, self._expire, peer)

    def _send_handshake(
        self, peer: Peer, heard: Handshake | None = None, *, doubtful: bool, challenge: bool = True
    ) -> None:
        """Send our challenge if one is under way, and the answer to a challenge that we `heard`.

        If it is `doubtful` that we have the right link address, this is a broadcast.
        """
        if not (peer.limit_in_doubt if doubtful else peer.limit).allows(self.now):
            return
        interface, address = self._interfaces[peer.neighbor.interface], peer.neighbor.address
        nonce = peer.nonce(self.now) if challenge and peer in self._challenges else None
        renewing = peer.is_proven(self.now) and peer not in self._held
        age = _OLDEST if renewing else self.now - peer.challenged + _TRANSIT
        # We refuse what was sent before we started, since we may have accepted it in our last run.
        age_field = int(1000 * min(age, _OLDEST, self.now - self._started)) if nonce else 0
        answer = (heard.challenge, self._first_counter_within(heard.age)) if heard else (None, 0)
        handshake = Handshake(interface.link_address, nonce, age_field, *answer)
        to = None if doubtful or address == interface.address else address
        frame = self._seal(interface.name, address, handshake)
        self.actions.append(Send(interface.name, to, contract.Channel.CONTROL, frame))

    def _first_counter_within(self, milliseconds: int) -> int:
        since = self.now - milliseconds / 1000
        first = next((counter for at, counter in self._samples if at >= since), None)
        return self._counters.above_all() if first is None else first
