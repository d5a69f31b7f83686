"""What a station's counters say of its link."""

import pytest

from primed.daemon.sensing import verdict
from primed.linux.nl80211 import Station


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
        (4, 3, None, None),  # brcmfmac, whose counters are not the station's
        (-900, -9, 0.0, None),  # the station was made anew
    ],
)
def test_a_look_fails_only_if_little_got_through(sent, failed, inactive, delivered):
    after = Station(1000 + sent, 10 + failed, inactive)
    assert verdict(Station(1000, 10, 0), after, seconds=0.1) is delivered
