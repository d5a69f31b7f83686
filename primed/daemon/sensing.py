"""The radio's counters, as events for the protocol."""

from typing import NamedTuple

from primed.daemon.link_addresses import LinkAddresses
from primed.linux import interfaces
from primed.linux.datapath import Datapath
from primed.linux.nl80211 import Station
from primed.protocol.addresses import Address
from primed.protocol.contract import LinkEvidence, Neighbor, RadioRead

_POLL = 0.1  # seconds between looks at one station
_RECENT = 1.0  # counters that moved over a longer time than this say nothing of now
_MAX_STATIONS = 1024


class _Look(NamedTuple):
    time: float
    station: Station | None


class Sensing:
    def __init__(self, datapath: Datapath, link_addresses: LinkAddresses) -> None:
        self._datapath = datapath
        self._link_addresses = link_addresses
        self._looks: dict[Address, _Look] = {}

    def evidence(self, address: Address, now: float) -> LinkEvidence | None:
        """We are sending to this neighbour. Does the radio know whether that works?"""
        if not self._datapath.wifi:
            return None
        link_address, before = self._link_addresses.of(address), self._looks.get(address)
        if link_address is None or (before and now - before.time < _POLL):
            return None
        station = self._datapath.wifi.station(link_address)
        if len(self._looks) >= _MAX_STATIONS:
            self._looks.clear()
        self._looks[address] = _Look(now, station)
        if not (station and before and before.station and now - before.time < _RECENT):
            return None
        neighbor = Neighbor(self._datapath.radio.name, address)
        if station.failed != before.station.failed:
            return LinkEvidence(neighbor, delivered=False)
        # Some drivers never count a failure, so we also want to have heard from it just now.
        if station.sent != before.station.sent and station.inactive <= now - before.time:
            return LinkEvidence(neighbor, delivered=True)
        return None

    def read(self) -> RadioRead:
        netlink, radio, wifi = self._datapath.netlink, self._datapath.radio, self._datapath.wifi
        frames, size = interfaces.traffic(netlink, radio)
        queue = interfaces.queue_length(netlink, radio) + wifi.backlog()
        return RadioRead(radio.name, frames, size, queue, wifi.busy_time())
