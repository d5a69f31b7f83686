"""Finding gateways, and checking those in use. All of it follows the traffic."""

import math
from collections import Counter
from collections.abc import Callable
from itertools import product

from primed.protocol.addresses import Address, text
from primed.protocol.common.timers import Timers
from primed.protocol.layers.gateways.directory import Directory, Gateway
from primed.protocol.layers.gateways.messages import Offer

FRESH = 30.0  # seconds for which what a search found is good
_FIRST_REFRESH, _LAST_REFRESH = 3.0, 24.0  # between searches, while traffic flows
_MAX_BACKOFF = 10.0  # and while some of it has no gateway
_EIGHTHS, _STAMPS = 8, 1 << 16


class Watch:
    def __init__(
        self,
        directory: Directory,
        timeout: float,
        ask: Callable[[Address | None], None],
        note: Callable[..., None],
    ) -> None:
        """`timeout` is the silence that ends a gateway's turn. The other waits scale with it."""
        self.timeout = timeout
        self.counters = Counter(gateway_searches=0, gateways_lost=0)
        self.timers: Timers[Gateway] = Timers()
        self.settled = -math.inf  # when the answers to a fresh search should all be in
        self._directory = directory
        self._ask = ask
        self._note = note
        self._began = self._searched = self._wanting_since = self._last_wanted = -math.inf

    def traffic(self, now: float) -> None:
        if now - self._searched > FRESH:
            self._began = now
            self._search(now, afresh=True)
        elif now - self._searched >= min(
            max(self._searched - self._began, _FIRST_REFRESH), _LAST_REFRESH
        ):
            self._search(now)

    def wanting(self, now: float) -> None:
        """Packets have no gateway. Search again, less often as that goes on."""
        if now - self._last_wanted > _MAX_BACKOFF:
            self._wanting_since = now
        self._last_wanted = now
        pause = min(max((now - self._wanting_since) / 2, self.timeout), _MAX_BACKOFF)
        if now - self._searched >= pause:
            self._search(
                now, afresh=not any(g.is_candidate for g in self._directory.gateways.values())
            )

    def use(self, gateway: Gateway, now: float) -> bool:
        """We have a packet for it. Return False if the way there is yet to be shown."""
        if gateway.silent_since is None and now - gateway.confirmed >= self.timeout / 2:
            gateway.silent_since, gateway.sought_others, gateway.excused = now, False, False
            self._check(gateway, now)
        return now - gateway.confirmed < FRESH

    def hear(self, gateway: Gateway, offer: Offer, now: float) -> None:
        if offer.stamp is None:
            gateway.distance = offer.distance / _EIGHTHS
            if gateway.silent_since is not None and not gateway.excused:
                gateway.silent_since, gateway.excused = now, True  # its route may be on the mend
        else:
            sample = (stamp(now) - offer.stamp) % _STAMPS / 1000
            gateway.round_trip = max(sample, (sample + gateway.round_trip) / 2)
            gateway.confirmed, gateway.silent_since = now, None
            self.timers.cancel(gateway)

    def wait_ended(self, gateway: Gateway, now: float, longest: float) -> None:
        assert gateway.silent_since is not None
        since = gateway.silent_since
        rival = self._rival(gateway, since)
        patience = max(self._patience(gateway), self._patience(rival or gateway))
        if now - since >= patience / 2 and not gateway.sought_others:
            gateway.sought_others = True
            if now - self._searched >= self.timeout / 2:
                self._search(now)
        # Unless another answers the very same questions, the fault may be near us, in a break or a
        # queue. Moving would then only break the flows.
        replaceable = rival is not None and since < rival.confirmed <= now - patience / 6
        if rival and not replaceable:
            self.use(rival, now)
        if now - since < (patience if replaceable else max(patience, longest)):
            self._check(gateway, now)
            return
        self.give_up(gateway)
        self.counters["gateways_lost"] += 1
        self._note("gateway_lost", gateway=text(gateway.address))
        if not replaceable:
            self._search(now, afresh=True)  # so that when the way opens, it has its chance again

    def give_up(self, gateway: Gateway) -> None:
        gateway.down, gateway.silent_since, gateway.confirmed = True, None, -math.inf
        self.timers.cancel(gateway)
        self._directory.changed()

    def forget(self) -> None:
        """What we know is for other prefixes than we now want."""
        self._searched = -math.inf

    def _rival(self, gateway: Gateway, since: float) -> Gateway | None:
        """The nearest that could take its place, of those heard since it fell silent."""
        others = (other for other in self._directory.gateways.values() if other is not gateway)
        heard = [other for other in others if other.heard > since and _covers(other, gateway)]
        return min(heard, key=lambda other: other.distance, default=None)

    def _patience(self, gateway: Gateway) -> float:
        return max(self.timeout, 3 * gateway.round_trip)

    def _check(self, gateway: Gateway, now: float) -> None:
        self._ask(gateway.address)
        self.timers.set(gateway, now + self._patience(gateway) / 6 + 1e-6)

    def _search(self, now: float, *, afresh: bool = False) -> None:
        self.counters["gateway_searches"] += 1
        self._searched = now
        if afresh:
            self.settled = now + self.timeout / 3
        self._directory.searching(afresh=afresh)
        self._ask(None)


def stamp(now: float) -> int:
    return int(now * 1000) % _STAMPS


def distance_field(hops: float) -> int:
    return min(round(hops * _EIGHTHS), 0xFFFF)


def _covers(one: Gateway, other: Gateway) -> bool:
    pairs = product(one.ranks.spans, other.ranks.spans)
    return any(a.overlaps(b) and a.rank <= b.rank for a, b in pairs)
