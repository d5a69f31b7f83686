"""The radio's counters, as events for the protocol. The lab's simulated radios use this too."""

from typing import NamedTuple, Protocol

from primed.linux.nl80211 import Station
from primed.protocol.contract import LinkEvidence, Neighbor, RadioRead

_POLL = 0.1  # seconds between polls of one station's counters
# Seconds. A sample older than this says nothing about the link's present state.
_RECENT = 1.0
_MAX_STATIONS = 1024


class WifiDriver(Protocol):
    """The readings of `nl80211.Wifi` that we use."""

    def station(self, link_address: str) -> Station | None: ...
    def busy_time(self) -> tuple[float, float] | None: ...
    def backlog(self) -> int: ...


class _Sample(NamedTuple):
    time: float
    station: Station | None


def verdict(before: Station, after: Station, seconds: float) -> bool | None:
    """Judge from two samples of a station's counters whether unicast is getting through.

    A busy link that works still loses some frames, so it is enough that more than half succeeded.
    None means that the samples do not tell.
    """
    if after.inactive is None:
        return None  # such a driver gives the totals of its interface, and not of the station
    sent, failed = after.sent - before.sent, after.failed - before.failed
    # Some drivers never count a failure, so we also require that the station was heard between the
    # samples.
    if sent > 2 * failed >= 0 and after.inactive <= seconds:
        return True
    return False if failed > 0 else None


def reading(wifi: WifiDriver, interface: str, frames: int, size: int, queued: int) -> RadioRead:
    """Add the driver's readings to the interface's own: its frames, their bytes, and its queue."""
    return RadioRead(interface, frames, size, queued + wifi.backlog(), wifi.busy_time())


class StationPoller:
    def __init__(self) -> None:
        self._samples: dict[Neighbor, _Sample] = {}

    def evidence(
        self, wifi: WifiDriver, neighbor: Neighbor, link_address: str, now: float
    ) -> LinkEvidence | None:
        """Ask the driver whether our unicast is reaching this neighbour, if a poll is due."""
        before = self._samples.get(neighbor)
        if before and now - before.time < _POLL:
            return None
        station = wifi.station(link_address)
        if len(self._samples) >= _MAX_STATIONS:
            self._samples.clear()
        self._samples[neighbor] = _Sample(now, station)
        if not (station and before and before.station and now - before.time < _RECENT):
            return None
        delivered = verdict(before.station, station, now - before.time)
        return None if delivered is None else LinkEvidence(neighbor, delivered)
