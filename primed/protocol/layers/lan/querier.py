"""The groups that a LAN's hosts want: the router's side of IGMP and MLD (RFC 3376 and 3810)."""

import math

from primed.packets.membership import Interest, Message, Query
from primed.protocol.addresses import Address, is_group
from primed.protocol.common.timers import Timers

INTERVAL, ROBUSTNESS = 125.0, 2
MAX_GROUPS = 256  # well below the protocol's limit, which the node's own programs share
_ANSWER_TIME, _QUICK_ANSWER = 10.0, 1.0  # seconds that hosts get, usually and when it matters


class Querier:
    def __init__(self, address: Address, now: float) -> None:
        self.address = address
        self.groups: dict[Address, float] = {}  # and when each lapses
        self.other: Address | None = None  # the querier, if it is not us
        self._other_until = -math.inf
        self._interval, self._robustness = INTERVAL, ROBUSTNESS  # the querier's
        self._next_query = now
        self._first_queries = ROBUSTNESS
        self._lapses: Timers[Address] = Timers()
        self._checks: Timers[Address] = Timers()

    def deadline(self) -> float:
        ours = self._other_until if self.other else self._next_query
        return min(ours, self._lapses.earliest(), self._checks.earliest())

    def hear(self, message: Message, now: float) -> list[Query]:
        match message:
            case Query():
                self._hear_query(message, now)
            case Interest(group, True) if is_group(group):
                if group in self.groups or len(self.groups) < MAX_GROUPS:
                    self._lapse_at(group, now + self._robustness * self._interval + _ANSWER_TIME)
                    self._checks.cancel(group)
            case Interest(group, False) if not self.other:
                if self._shorten(group, now + ROBUSTNESS * _QUICK_ANSWER):
                    self._checks.set(group, now + _QUICK_ANSWER)
                    return [self._query(group, _QUICK_ANSWER)]
        return []

    def tick(self, now: float) -> list[Query]:
        for group in self._lapses.pop_due(now):
            del self.groups[group]
        queries = [self._query(group, _QUICK_ANSWER) for group in self._checks.pop_due(now)]
        if self.other and now >= self._other_until:
            self.other, self._next_query = None, now
            self._interval, self._robustness = INTERVAL, ROBUSTNESS
        if not self.other and now >= self._next_query:
            queries.append(
                self._query(None, _QUICK_ANSWER if self._first_queries else _ANSWER_TIME)
            )
            self._first_queries = max(0, self._first_queries - 1)
            # The RFCs wait 31 s for the second. A host that missed the first would wait as long.
            self._next_query = now + (2 * _QUICK_ANSWER if self._first_queries else INTERVAL)
        return queries

    def _hear_query(self, query: Query, now: float) -> None:
        # A snooping switch asks from no address, and is no router to defer to.
        if any(query.querier) and query.querier < self.address:
            self.other = query.querier
            self._interval = query.interval or INTERVAL
            self._robustness = query.robustness or ROBUSTNESS
            self._other_until = now + self._robustness * self._interval + _ANSWER_TIME / 2
        if query.group and query.lowers_timers:
            self._shorten(query.group, now + self._robustness * max(query.max_wait, _QUICK_ANSWER))

    def _shorten(self, group: Address, until: float) -> bool:
        if sooner := self.groups.get(group, -math.inf) > until:
            self._lapse_at(group, until)
        return sooner

    def _lapse_at(self, group: Address, time: float) -> None:
        self.groups[group] = time
        self._lapses.set(group, time)

    def _query(self, group: Address | None, answer_time: float) -> Query:
        return Query(self.address, group, answer_time, INTERVAL, ROBUSTNESS)
