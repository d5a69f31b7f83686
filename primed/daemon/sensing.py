"""The radio's counters, as events for the protocol."""

from typing import NamedTuple

from primed.daemon.link_addresses import LinkAddresses
from primed.linux import interfaces
from primed.linux.datapath import Datapath
from primed.linux.nl80211 import Station
from primed.protocol.contract import LinkEvidence, Neighbor, RadioRead

_POLL = 0.1  # seconds between polls of one station's counters
# Seconds. A sample older than this says nothing about the link's present state.
_RECENT = 1.0
_MAX_STATIONS = 1024


class _Sample(NamedTuple):
    time: float
    station: Station | None


def verdict(before: Station, after: Station, seconds: float) -> bool | None:
    """Judge from two samples of a station's counters whether unicast is getting through.

    A busy link that works still loses some frames, so it is enough that more than half succeeded.
    None means that the samples do not tell.
    """
    sent, failed = after.sent - before.sent, after.failed - before.failed
    # Some drivers never count a failure, so we also require that the station was heard between the
    # samples.
    if sent > 2 * failed >= 0 and after.inactive <= seconds:
        return True
    return False if failed > 0 else None


class RadioSensor:
    def __init__(self, datapath: Datapath, link_addresses: LinkAddresses) -> None:
        self._datapath = datapath
        self._link_addresses = link_addresses
        self._samples: dict[Neighbor, _Sample] = {}

    def evidence(self, neighbor: Neighbor, now: float) -> LinkEvidence | None:
        """Ask the driver whether our unicast is reaching this neighbour, if a poll is due."""
        wifi = self._datapath.ports[neighbor.interface].wifi
        if not wifi:
            return None
        link_address, before = self._link_addresses.of(neighbor), self._samples.get(neighbor)
        if link_address is None or (before and now - before.time < _POLL):
            return None
        station = wifi.station(link_address)
        if len(self._samples) >= _MAX_STATIONS:
            self._samples.clear()
        self._samples[neighbor] = _Sample(now, station)
        if not (station and before and before.station and now - before.time < _RECENT):
            return None
        delivered = verdict(before.station, station, now - before.time)
        return None if delivered is None else LinkEvidence(neighbor, delivered)

    def read(self, interface: str) -> RadioRead:
        netlink, port = self._datapath.netlink, self._datapath.ports[interface]
        radio, wifi = port.radio, port.wifi
        frames, size = interfaces.traffic(netlink, radio)
        queue = interfaces.queue_length(netlink, radio) + wifi.backlog()
        return RadioRead(radio.name, frames, size, queue, wifi.busy_time())
