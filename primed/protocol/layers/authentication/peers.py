"""A peer is a neighbour that has the key. This keeps which of its frames are new."""

from msgspec import Struct, field

from primed.protocol.common import NEVER, DuplicateFilter, RateLimit
from primed.protocol.contract import Neighbor
from primed.protocol.layers.authentication.seal import Sealed

RENEW, TRUST = 60.0, 90.0  # seconds after a challenge at which we ask again, and stop accepting
NONCE_LIFE = 30.0  # as in RFC 8967. On a full link an answer may queue for many seconds
HANDSHAKE_RATE = 10  # a second


class Challenge(Struct):
    nonce: bytes
    made: float
    answered: bool = False


class Peer(Struct, eq=False):
    neighbor: Neighbor
    heard: float
    index: bytes = b""  # the last that answered a challenge
    proven: float = NEVER  # when that challenge was made
    floor: int = 0  # any counter below it is old
    seen: DuplicateFilter = field(default_factory=lambda: DuplicateFilter(1))

    challenge: Challenge | None = None
    challenged: float = NEVER  # when we began the present round of sending it

    limit: RateLimit = field(default_factory=lambda: RateLimit(HANDSHAKE_RATE))
    # Replays can use up only this one.
    limit_in_doubt: RateLimit = field(default_factory=lambda: RateLimit(HANDSHAKE_RATE))

    def is_proven(self, now: float) -> bool:
        return now - self.proven < TRUST

    def nonce(self, now: float) -> bytes | None:
        challenge = self.challenge
        return challenge.nonce if challenge and now - challenge.made < NONCE_LIFE else None

    def prove(self, sealed: Sealed, fresh: int) -> None:
        """This frame has answered our challenge. Its sender's counters from `fresh` on are new."""
        assert self.challenge
        self.floor = max(fresh, self.floor if sealed.index == self.index else 0)
        self.index, self.proven = sealed.index, self.challenge.made
        self.challenge.answered = True
        self.is_new(sealed)

    def is_new(self, sealed: Sealed) -> bool:
        current = sealed.index == self.index and sealed.counter >= self.floor
        return current and self.seen.add(self.index, sealed.counter, 0)
