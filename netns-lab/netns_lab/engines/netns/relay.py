"""Carries the links that take time, where the kernel has no netem. The keeper runs it.

It hears each frame as it enters the bridge, and sends it out of the hearers' ports when it is due.
"""

import heapq
import itertools
import select
import socket
import time
from collections import defaultdict
from contextlib import suppress
from random import Random

from netns_lab.engines.link_queue import LINK_HEADER, Lane
from netns_lab.engines.netns import channel, ports, taps
from netns_lab.scenario.plan import Pair, Quality

_BATCH = 64


class _Relay:
    def __init__(self) -> None:
        self._keeper = socket.socket(fileno=0)
        self._tap = taps.entering(socket.socket(*taps.KIND))
        self._links: dict[int, dict[int, Quality]] = defaultdict(dict)
        self._lanes: dict[Pair, Lane] = defaultdict(Lane)
        self._waiting: list[tuple[float, int, Pair, Lane, bytes]] = []
        self._order = itertools.count()
        self._random = Random()

    def run(self) -> None:
        while True:
            timeout = max(0, self._waiting[0][0] - time.monotonic()) if self._waiting else None
            ready, _, _ = select.select([self._keeper, self._tap], [], [], timeout)
            if self._keeper in ready:
                self._take_changes()
            for sender, frame in itertools.islice(taps.frames(self._tap), _BATCH):
                self._schedule(sender, frame)
            while self._waiting and self._waiting[0][0] <= time.monotonic():
                _, _, pair, lane, frame = heapq.heappop(self._waiting)
                if self._lanes.get(pair) is lane:  # or else the link was cut meanwhile
                    with suppress(OSError):  # the hearer's interface is down
                        self._tap.sendto(frame, (ports.port(pair[1]), 0))

    def _take_changes(self) -> None:
        request, _ = channel.receive(self._keeper)
        for (sender, hearer), quality in channel.from_rows(request["changes"]).items():
            if quality:
                self._links[sender][hearer] = quality
            else:
                self._links[sender].pop(hearer, None)
                self._lanes.pop((sender, hearer), None)
        channel.send(self._keeper, {"missed": taps.missed(self._tap)})

    def _schedule(self, sender: int, frame: bytes) -> None:
        broadcast, to, now = bool(frame[0] & 1), ports.having(frame[:6]), time.monotonic()
        for hearer, quality in self._links[sender].items():
            meant = broadcast or hearer == to
            if meant and self._random.random() >= quality.loss_of(broadcast=broadcast):
                lane = self._lanes[sender, hearer]
                due = lane.arrival(now, len(frame) - LINK_HEADER, quality, self._random)
                if due is not None:
                    entry = due, next(self._order), (sender, hearer), lane, frame
                    heapq.heappush(self._waiting, entry)


if __name__ == "__main__":
    _Relay().run()
