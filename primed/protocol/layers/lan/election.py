"""Which of a LAN's nodes carries its multicast. Only one may, or each packet would come twice.

The server is the one with the highest term, and keeps that place until it fails. The others check
on it only while there is multicast to carry, so an idle LAN hears nothing of this.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from primed.protocol.addresses import Address
from primed.protocol.common import NEVER, Scheduler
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


class Election:
    def __init__(self, timers: Scheduler, address: Address, send: Callable[[Beacon], None]) -> None:
        self._timers, self._address, self._send = timers, address, send
        self.wants_survey = False  # the layer is to look for neighbours, and then clear this
        self._server: _Server | None = None  # if it is another node
        self.term = self._highest_term = self._tries = 0
        self._outranked = self._last_sent = self._mesh_heard = NEVER
        self._surveys, self._surveyed = 0, NEVER  # surveys since we last heard the mesh
        timers.after(0, self._ask)

    @property
    def server(self) -> Address | None:
        return self._address if self.term else self._server and self._server.address

    @property
    def is_asking(self) -> bool:
        return self._timers.is_set(self._ask)

    def hear_mesh(self, now: float) -> None:
        self._mesh_heard, self._surveys = now, 0

    def note_traffic(self, now: float) -> None:
        """There is a packet to carry. The server shows that it is there, and others check on it."""
        if self.term:
            if now - self._last_sent >= _REMINDER:
                self._beacon()
        elif not self.is_asking and not (self._server and now - self._server.heard < _CHECK):
            self._ask()

    def hear(self, sender: Address, beacon: Beacon, now: float) -> None:
        if sender == self._address:
            return
        self._highest_term = max(self._highest_term, beacon.term)
        ahead = beacon.term > self.term or (beacon.term == self.term and sender < self._address)
        if beacon.term and ahead:
            self._settle(0, _Server(beacon.term, sender, beacon.isolated, now))
            if beacon.isolated and not self._look_for_the_mesh(now):
                self._serve()
        elif self.term and (beacon.asking or beacon.term) and now - self._last_sent >= _PAUSE / 10:
            self._look_for_the_mesh(now)
            self._beacon()
        elif beacon.asking and ahead:
            self._outranked = now

    def _ask(self) -> None:
        if self._tries >= _TRIES and self._timers.now - self._outranked > 2 * _PAUSE:
            self._serve()
        else:
            self._tries += 1
            self._timers.after(_PAUSE, self._ask)
            self._beacon(asking=True)

    def _look_for_the_mesh(self, now: float) -> bool:
        """Ask for a survey if the mesh has been quiet of late. Return whether it has."""
        quiet = now - self._mesh_heard > 2 * _CHECK
        if quiet and now - self._surveyed >= _PAUSE:
            self.wants_survey, self._surveys, self._surveyed = True, self._surveys + 1, now
        return quiet

    def _serve(self) -> None:
        self._highest_term = min(self._highest_term + 1, _MAX_TERM)
        self._settle(self._highest_term, None)
        self._beacon()

    def _settle(self, term: int, server: _Server | None) -> None:
        self.term, self._server, self._tries = term, server, 0
        self._timers.cancel(self._ask)

    def _beacon(self, *, asking: bool = False) -> None:
        self._last_sent = self._timers.now
        self._send(Beacon(VERSION, LAN, self.term, asking, isolated=self._surveys > _TRIES))
