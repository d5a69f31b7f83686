"""Which of a LAN's nodes carries its multicast. Only one may, or each packet would come twice.

The server is the one with the highest term, and keeps that place until it fails. The others check
on it only while there is multicast to carry, so an idle LAN hears nothing of this.
"""

import math
from typing import Literal, NamedTuple

import msgspec

from primed.protocol.addresses import Address
from primed.protocol.wire import LAN, U32, VERSION, Record

_PAUSE, _TRIES = 0.25, 3  # a node that leaves this many questions unanswered has gone
_CHECK = 0.5  # seconds between checks on the server
_REMINDER = 5.0  # seconds between the server's own beacons, in case two LANs have become one
_MAX_TERM = 0xFFFF_FFFF


class Beacon(Record, frozen=True):
    version: Literal[1]
    protocol: Literal[126]
    term: U32  # 0 unless the sender serves
    asking: bool  # the server is to answer, and so is any other node that is asking
    isolated: bool  # no neighbour in the mesh answers the sender


class _Server(NamedTuple):
    term: int
    address: Address
    isolated: bool
    heard: float


write = msgspec.msgpack.Encoder().encode
_read = msgspec.msgpack.Decoder(Beacon).decode


def read(datagram: bytes) -> Beacon | None:
    try:
        return _read(datagram)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None


class Election:
    def __init__(self, address: Address, now: float) -> None:
        self.address = address
        self.term = 0
        self.wants_survey = False  # the layer is to look for neighbours, and then clear this
        self._server: _Server | None = None  # if it is another node
        self._highest_term = 0
        self._tries = 0
        self._next_try = now
        self._outranked = self._last_sent = -math.inf
        self._mesh_heard = -math.inf
        self._surveys, self._surveyed = 0, -math.inf  # surveys since we last heard the mesh

    @property
    def server(self) -> Address | None:
        return self.address if self.term else self._server and self._server.address

    @property
    def is_asking(self) -> bool:
        return self._next_try < math.inf

    def deadline(self) -> float:
        return self._next_try

    def hear_mesh(self, now: float) -> None:
        self._mesh_heard, self._surveys = now, 0

    def note_traffic(self, now: float) -> list[Beacon]:
        """There is a packet to carry. The server shows that it is there, and others check on it."""
        if self.term:
            return self._beacon(now) if now - self._last_sent >= _REMINDER else []
        if not self.is_asking and not (self._server and now - self._server.heard < _CHECK):
            self._next_try = now
        return self.tick(now)

    def hear(self, sender: Address, beacon: Beacon, now: float) -> list[Beacon]:
        if sender == self.address:
            return []
        self._highest_term = max(self._highest_term, beacon.term)
        ahead = beacon.term > self.term or (beacon.term == self.term and sender < self.address)
        if beacon.term and ahead:
            self.term, self._tries, self._next_try = 0, 0, math.inf
            self._server = _Server(beacon.term, sender, beacon.isolated, now)
            if beacon.isolated and not self._look_for_the_mesh(now):
                return self._serve(now)
        elif self.term and (beacon.asking or beacon.term) and now - self._last_sent >= _PAUSE / 10:
            self._look_for_the_mesh(now)
            return self._beacon(now)
        elif beacon.asking and ahead:
            self._outranked = now
        return []

    def tick(self, now: float) -> list[Beacon]:
        if now < self._next_try:
            return []
        if self._tries >= _TRIES and now - self._outranked > 2 * _PAUSE:
            return self._serve(now)
        self._tries, self._next_try = self._tries + 1, now + _PAUSE
        return self._beacon(now, asking=True)

    def _look_for_the_mesh(self, now: float) -> bool:
        """Ask for a survey if the mesh has been quiet of late. Return whether it has."""
        quiet = now - self._mesh_heard > 2 * _CHECK
        if quiet and now - self._surveyed >= _PAUSE:
            self.wants_survey, self._surveys, self._surveyed = True, self._surveys + 1, now
        return quiet

    def _serve(self, now: float) -> list[Beacon]:
        self.term = self._highest_term = min(self._highest_term + 1, _MAX_TERM)
        self._server, self._tries, self._next_try = None, 0, math.inf
        return self._beacon(now)

    def _beacon(self, now: float, *, asking: bool = False) -> list[Beacon]:
        self._last_sent = now
        return [Beacon(VERSION, LAN, self.term, asking, isolated=self._surveys > _TRIES)]
