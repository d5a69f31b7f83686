"""Runs primed with a simulated driver: `python -m THIS RADIO FEEDBACK [primed's arguments]`.

A node's interface is a veth, of which nl80211 knows nothing. So the daemon's `Wifi` is replaced by
one that reads ns-3's counters. All the rest of the daemon runs as it is.
"""

import os
import socket
import sys
import time
from contextlib import AbstractContextManager, nullcontext

from netns_lab.engines.netns.common.rpc import COUNTERS_VARIABLE
from netns_lab.engines.ports import with_address
from netns_lab.engines.radio.counters import Counters
from netns_lab.engines.radio.drivers import DRIVERS, Silent
from primed.cli import primed
from primed.linux import ports
from primed.linux.nl80211 import Wifi


def main() -> None:
    driver = DRIVERS[sys.argv.pop(1)]
    if sys.argv.pop(1) != "True":  # it still has its rates
        driver = type("Mute", (Silent,), {"RATES": driver.RATES})
    counters = Counters(int(os.environ[COUNTERS_VARIABLE]))
    epoch = counters.run().epoch

    def open_wifi(index: int) -> AbstractContextManager[object]:
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
            sock.bind((socket.if_indextoname(index), 0))
            port = with_address(sock.getsockname()[-1])
        if port is None or port >= counters.count:  # only a node's first interface is a radio
            return Wifi(index)
        return nullcontext(driver(counters, port, lambda: time.monotonic() - epoch))

    vars(ports)["Wifi"] = open_wifi
    primed.main()


if __name__ == "__main__":
    main()
