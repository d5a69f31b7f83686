"""Finding gateways, and checking the health of those in use. Only traffic sets either going."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from primed.protocol.addresses import Address, text
from primed.protocol.common import NEVER, Scheduler
from primed.protocol.layers.gateways.directory import Directory, Gateway
from primed.protocol.layers.gateways.messages import Offer

FRESH = 30.0  # seconds for which the result of a search is good
_FIRST_REFRESH, _LAST_REFRESH = 3.0, 24.0  # seconds between searches, while traffic flows
_MAX_BACKOFF = 10.0  # the most seconds between searches, while some traffic has no gateway
_EIGHTHS, _STAMPS = 8, 1 << 16


@dataclass
class Monitor:
    scheduler: Scheduler
    directory: Directory
    ask: Callable[[Address | None], None]  # sends an `Ask` to one gateway, or to all
    timeout: float = 0.0  # the silence after which a gateway is replaced. Other waits scale with it
    longest_silence: float = 0.0  # the same, for a gateway that no other could replace

    def __post_init__(self) -> None:
        self.settled = NEVER  # when the answers to a fresh search should all be in
        self._traffic_began = self._searched = self._unserved_since = self._last_unserved = NEVER
        self.scheduler.counters.update(gateway_searches=0, gateways_lost=0)

    def note_traffic(self, now: float) -> None:
        interval = min(max(self._searched - self._traffic_began, _FIRST_REFRESH), _LAST_REFRESH)
        if now - self._searched > FRESH:
            self._traffic_began = now
            self._search(now, afresh=True)
        elif now - self._searched >= interval:
            self._search(now)

    def note_unserved(self, now: float) -> None:
        """Packets have no gateway. Search again, less often as that goes on."""
        if now - self._last_unserved > _MAX_BACKOFF:
            self._unserved_since = now
        self._last_unserved = now
        pause = min(max((now - self._unserved_since) / 2, self.timeout), _MAX_BACKOFF)
        if now - self._searched >= pause:
            gateways = self.directory.gateways.values()
            self._search(now, afresh=not any(gateway.is_candidate for gateway in gateways))

    def use(self, gateway: Gateway, now: float) -> bool:
        """We have a packet for it. Return False if no recent answer shows that its route works."""
        if gateway.silent_since is None and now - gateway.confirmed >= self.timeout / 2:
            gateway.silent_since, gateway.sought_others, gateway.extended = now, False, False
            self._check(gateway, now)
        return now - gateway.confirmed < FRESH

    def hear(self, gateway: Gateway, offer: Offer, now: float) -> None:
        if offer.stamp is None:
            gateway.distance = offer.distance / _EIGHTHS
            if gateway.silent_since is not None and not gateway.extended:
                gateway.silent_since, gateway.extended = now, True  # its route may be under repair
        else:
            sample = (stamp(now) - offer.stamp) % _STAMPS / 1000
            gateway.round_trip = max(sample, (sample + gateway.round_trip) / 2)
            gateway.confirmed, gateway.silent_since = now, None
            self.scheduler.cancel(self._unanswered, gateway)

    def give_up(self, gateway: Gateway) -> None:
        gateway.down, gateway.silent_since, gateway.confirmed = True, None, NEVER
        self.scheduler.cancel(self._unanswered, gateway)
        self.directory.changed()

    def forget(self) -> None:
        """The last search was for other prefixes than we now want."""
        self._searched = NEVER

    def state_of(self, gateway: Gateway, now: float) -> str:
        if gateway.down:
            return "down"
        if gateway.silent_since is not None and now - gateway.silent_since > self.timeout / 2:
            return "silent"
        return "active" if now - gateway.confirmed < self.longest_silence else "standby"

    def _unanswered(self, gateway: Gateway) -> None:
        assert gateway.silent_since is not None
        now, since = self.scheduler.now, gateway.silent_since
        backup = self._backup_for(gateway, since)
        timeout = max(self._timeout_of(gateway), self._timeout_of(backup or gateway))
        if now - since >= timeout / 2 and not gateway.sought_others:
            gateway.sought_others = True
            if now - self._searched >= self.timeout / 2:
                self._search(now)
        # Unless another gateway answers during the same time, the fault may be a break or a queue
        # near us. Changing gateways would then only break the flows.
        replaceable = backup is not None and since < backup.confirmed <= now - timeout / 6
        if backup and not replaceable:
            self.use(backup, now)
        if now - since < (timeout if replaceable else max(timeout, self.longest_silence)):
            self._check(gateway, now)
            return
        self.give_up(gateway)
        self.scheduler.counters["gateways_lost"] += 1
        self.scheduler.note("gateway_lost", gateway=text(gateway.address))
        if not replaceable:
            self._search(now, afresh=True)  # so that it is found again once it can be reached

    def _backup_for(self, gateway: Gateway, since: float) -> Gateway | None:
        """Return the nearest that could take its place, of those heard since it fell silent."""
        others = (other for other in self.directory.gateways.values() if other is not gateway)
        heard = [other for other in others if other.heard > since and _covers(other, gateway)]
        return min(heard, key=lambda other: other.distance, default=None)

    def _timeout_of(self, gateway: Gateway) -> float:
        return max(self.timeout, 3 * gateway.round_trip)

    def _check(self, gateway: Gateway, now: float) -> None:
        self.ask(gateway.address)
        self.scheduler.at(now + self._timeout_of(gateway) / 6 + 1e-6, self._unanswered, gateway)

    def _search(self, now: float, *, afresh: bool = False) -> None:
        self.scheduler.counters["gateway_searches"] += 1
        self._searched = now
        if afresh:
            self.settled = now + self.timeout / 3
        self.directory.searching(afresh=afresh)
        self.ask(None)


def stamp(now: float) -> int:
    return int(now * 1000) % _STAMPS


def distance_field(hops: float) -> int:
    return min(round(hops * _EIGHTHS), 0xFFFF)


def _covers(one: Gateway, other: Gateway) -> bool:
    pairs = product(one.ranks.spans, other.ranks.spans)
    return any(a.overlaps(b) and a.rank <= b.rank for a, b in pairs)
