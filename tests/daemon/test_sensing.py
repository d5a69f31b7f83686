"""What a station's counters say of its link."""

import struct

import pytest

from primed.daemon.sensing import StationPoller, reading, verdict
from primed.linux.netlink import Raw
from primed.linux.nl80211 import Station, Wifi
from primed.protocol.contract import Neighbor


@pytest.mark.parametrize(
    ("sent", "failed", "inactive", "delivered"),
    [
        (50, 0, 0.0, True),
        (50, 1, 0.0, True),  # a busy link that works
        (3, 3, 0.3, False),
        (4, 3, 0.05, False),
        (50, 1, 0.3, False),
        (50, 0, 0.3, None),  # a driver that counts no failures
        (0, 0, 0.0, None),
        (-900, -9, 0.0, None),  # the station was made anew
    ],
)
def test_a_look_fails_only_if_little_got_through(sent, failed, inactive, delivered):
    after = Station(1000 + sent, 10 + failed, inactive)
    assert verdict(Station(1000, 10, 0), after, seconds=0.1) is delivered


class Driver:
    def __init__(self, *stations, backlog=None):
        self.stations, self._backlog, self.surveys = list(stations), backlog, 0

    def station(self, link_address):
        return self.stations.pop(0)

    def backlog(self):
        return self._backlog

    def busy_time(self):
        self.surveys += 1
        return 1.0, 2.0


def polled(poller, driver, interface="wlan0", times=4):
    neighbor = Neighbor(interface, b"\n\0\0\2")
    found = (poller.evidence(driver, neighbor, "02:00:00:00:00:02", n / 5) for n in range(times))
    return [evidence and evidence.delivered for evidence in found]


def test_a_driver_is_believed_only_once_it_has_shown_a_failure():
    poller = StationPoller()
    honest = Driver(Station(0, 0, 0), Station(9, 0, 0), Station(12, 3, 0.2), Station(20, 3, 0))
    assert polled(poller, honest) == [None, None, False, True]
    realtek = Driver(*(Station(10 * n, 0, 0) for n in range(4)))
    assert polled(poller, realtek, "wlan1") == [None] * 4


def test_a_driver_that_gives_only_its_totals_is_asked_once():
    brcmfmac = Driver(*(Station(10 * n, 9 * n, None) for n in range(4)))
    assert polled(StationPoller(), brcmfmac) == [None] * 4
    assert len(brcmfmac.stations) == 3


@pytest.mark.parametrize(("backlog", "queue", "surveys"), [(None, 2, 0), (0, 2, 1), (7, 9, 1)])
def test_only_mac80211_is_asked_for_a_survey(backlog, queue, surveys):
    driver = Driver(backlog=backlog)
    assert reading(driver, "wlan0", 0, 0, queued=2).queue == queue
    assert driver.surveys == surveys


def part_of_a_dump(*attributes):
    body = bytes(4) + b"".join(attributes)
    return Raw(30, 1, struct.pack("=IHHII", 16 + len(body), 30, 0, 1, 0) + body)


def attribute(number, value):
    return struct.pack("=HH", 4 + len(value), number) + value


@pytest.mark.parametrize("nested_flag", [0, 0x8000])
def test_the_backlog_is_found_in_the_radios_dump(nested_flag, monkeypatch):
    """The VM's hwsim has no such queues, so this message is made from linux/nl80211.h."""
    wiphy = attribute(1, bytes(4))
    sizes = attribute(1, struct.pack("=I", 90_000)) + attribute(2, struct.pack("=I", 61))
    parts = [part_of_a_dump(wiphy), part_of_a_dump(wiphy, attribute(265 | nested_flag, sizes))]
    with Wifi(1) as wifi:
        monkeypatch.setattr(wifi, "_exchange", lambda *_, **__: parts)
        assert wifi.backlog() == 61
        del parts[1]
        assert wifi.backlog() is None
