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
    def backlog(self) -> int | None: ...


class _Sample(NamedTuple):
    time: float
    station: Station | None


def verdict(before: Station, after: Station, seconds: float) -> bool | None:
    """Judge from two samples of a station's counters whether unicast is getting through.

    A busy link that works still loses some frames, so it is enough that more than half succeeded.
    None means that the samples do not tell.
    """
    sent, failed = after.sent - before.sent, after.failed - before.failed
    if sent > 2 * failed >= 0 and after.inactive is not None and after.inactive <= seconds:
        return True
    return False if failed > 0 else None


def reading(wifi: WifiDriver, interface: str, frames: int, size: int, queued: int) -> RadioRead:
    """Add the driver's readings to the interface's own: its frames, their bytes, and its queue."""
    backlog = wifi.backlog()
    # A driver without mac80211's queues leaves the survey to its firmware. brcmfmac's may then
    # listen on every channel in turn, while the daemon waits.
    busy = None if backlog is None else wifi.busy_time()
    return RadioRead(interface, frames, size, queued + (backlog or 0), busy)


class StationPoller:
    """Reads the counters of our next hops, and learns what each interface's driver is good for."""

    def __init__(self) -> None:
        self._samples: dict[Neighbor, _Sample] = {}
        # These are interfaces. Realtek's drivers count every frame as delivered, so we believe none
        # before it has shown a failure.
        self._believed: set[str] = set()
        # brcmfmac gives the totals of its interface for any station, and blocks to fetch them.
        self._useless: set[str] = set()

    def evidence(
        self, wifi: WifiDriver, neighbor: Neighbor, link_address: str, now: float
    ) -> LinkEvidence | None:
        """Ask the driver whether our unicast is reaching this neighbour, if a poll is due."""
        before, interface = self._samples.get(neighbor), neighbor.interface
        if interface in self._useless or (before and now - before.time < _POLL):
            return None
        station = wifi.station(link_address)
        if station and station.inactive is None:
            self._useless.add(interface)
            return None
        if len(self._samples) >= _MAX_STATIONS:
            self._samples.clear()
        self._samples[neighbor] = _Sample(now, station)
        if not (station and before and before.station and now - before.time < _RECENT):
            return None
        delivered = verdict(before.station, station, now - before.time)
        if delivered is False:
            self._believed.add(interface)
        if delivered is None or interface not in self._believed:
            return None
        return LinkEvidence(neighbor, delivered)
