"""What each radio's Linux driver would tell the daemon, given the true counters.

Each class stands in for `primed.linux.nl80211.Wifi`, so the daemon's own sensing code reads it.
"""

from collections.abc import Callable

from netns_lab.engines import ports
from netns_lab.engines.radio.counters import Counters
from primed.linux.nl80211 import Station

_JIFFY = 0.004  # seconds: the step of a station's inactive time, in Debian's kernel


class Silent:
    """A driver that reports nothing, on the papers' radio."""

    RATES = 2.0, 2.0

    def __init__(self, counters: Counters, node: int, now: Callable[[], float]) -> None:
        """`now` gives ns-3's time."""
        self._counters, self._node, self._now = counters, node, now

    def station(self, link_address: str) -> Station | None:
        return None

    def busy_time(self) -> tuple[float, float] | None:
        return None

    def backlog(self) -> int | None:
        return None

    def rates(self) -> tuple[float, float]:
        return self.RATES


class Brcmfmac(Silent):
    """Whichever station it is asked for, it gives the totals of the interface, and no times."""

    RATES = 1.0, 54.0

    def station(self, link_address: str) -> Station | None:
        each = [self._counters.station(self._node, other) for other in range(self._counters.count)]
        return Station(int(sum(s.sent for s in each)), int(sum(s.failed for s in each)), None)


class Ath9k(Silent):
    RATES = 6.0, 54.0

    def station(self, link_address: str) -> Station | None:
        other = ports.with_address(bytes.fromhex(link_address.replace(":", "")))
        if other is None or not 0 <= other < self._counters.count:
            return None
        return self._station(*self._counters.station(self._node, other))

    def busy_time(self) -> tuple[float, float] | None:
        return round(self._counters.node(self._node).busy, 3), round(self._now(), 3)

    def backlog(self) -> int:
        return int(self._counters.node(self._node).queued)

    def _station(self, sent: float, failed: float, last_sent: float, heard: float) -> Station:
        return Station(int(sent), int(failed), max(0, self._now() - heard) // _JIFFY * _JIFFY)


class Rtw88(Ath9k):
    """It reports every frame as acknowledged, which also resets the inactive time."""

    def busy_time(self) -> tuple[float, float] | None:
        return None

    def _station(self, sent: float, failed: float, last_sent: float, heard: float) -> Station:
        return super()._station(sent, 0, last_sent, max(last_sent, heard))


class Papers(Ath9k):
    RATES = Silent.RATES


DRIVERS: dict[str, type[Silent]] = {
    "papers": Papers,
    "pi": Brcmfmac,
    "ath9k": Ath9k,
    "rtw88": Rtw88,
}
