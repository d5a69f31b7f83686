"""The groups that a LAN's hosts want: the router's side of IGMP and MLD (RFC 3376 and 3810)."""

from collections.abc import Callable

from primed.packets.membership import Interest, Message, Query
from primed.protocol.addresses import Address, is_group
from primed.protocol.common import NEVER, Scheduler

INTERVAL, ROBUSTNESS = 125.0, 2
MAX_GROUPS = 256  # well below the protocol's limit, which the node's own programs share
_ANSWER_TIME, _QUICK_ANSWER = 10.0, 1.0  # seconds that hosts get, usually and when it matters


class Querier:
    def __init__(self, timers: Scheduler, address: Address, send: Callable[[Query], None]) -> None:
        self._timers, self._address, self._send = timers, address, send
        self.groups: dict[Address, float] = {}  # and when each lapses
        self.other: Address | None = None  # the querier, if it is not us
        self._interval, self._robustness = INTERVAL, ROBUSTNESS  # the querier's
        self._first_queries = ROBUSTNESS
        timers.after(0, self._query_all)

    def hear(self, message: Message) -> None:
        match message:
            case Query():
                self._hear_query(message)
            case Interest(group, True) if is_group(group):
                if group in self.groups or len(self.groups) < MAX_GROUPS:
                    self._lapse_in(group, self._robustness * self._interval + _ANSWER_TIME)
                    self._timers.cancel(self._query, group)
            case Interest(group, False) if not self.other:
                if self._shorten(group, ROBUSTNESS * _QUICK_ANSWER):
                    self._timers.at(self._timers.now + _QUICK_ANSWER, self._query, group)
                    self._query(group)

    def _query_all(self) -> None:
        """It is our turn, or the other querier has fallen silent."""
        self.other, self._interval, self._robustness = None, INTERVAL, ROBUSTNESS
        self._query(None, _QUICK_ANSWER if self._first_queries else _ANSWER_TIME)
        self._first_queries = max(0, self._first_queries - 1)
        # The RFCs wait 31 s for the second. A host that missed the first would wait as long.
        self._timers.after(2 * _QUICK_ANSWER if self._first_queries else INTERVAL, self._query_all)

    def _hear_query(self, query: Query) -> None:
        # A snooping switch asks from no address, and is no router to defer to.
        if any(query.querier) and query.querier < self._address:
            self.other, self._interval = query.querier, query.interval or INTERVAL
            self._robustness = query.robustness or ROBUSTNESS
            silence = self._robustness * self._interval + _ANSWER_TIME / 2
            self._timers.at(self._timers.now + silence, self._query_all)
        if query.group and query.lowers_timers:
            self._shorten(query.group, self._robustness * max(query.max_wait, _QUICK_ANSWER))

    def _shorten(self, group: Address, seconds: float) -> bool:
        if sooner := self.groups.get(group, NEVER) > self._timers.now + seconds:
            self._lapse_in(group, seconds)
        return sooner

    def _lapse_in(self, group: Address, seconds: float) -> None:
        self.groups[group] = self._timers.now + seconds
        self._timers.at(self.groups[group], self.groups.pop, group)

    def _query(self, group: Address | None, answer_time: float = _QUICK_ANSWER) -> None:
        self._send(Query(self._address, group, answer_time, INTERVAL, ROBUSTNESS))
