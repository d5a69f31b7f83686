"""A process that emulates delay, jitter and rate limits where the kernel has no netem.

It captures each frame as it enters the bridge, and sends it out of the receivers' ports when it is
due.
"""

import heapq
import itertools
import select
import socket
import time
from collections import defaultdict
from contextlib import suppress
from random import Random

from netns_lab.engines import ports
from netns_lab.engines.link_queue import LINK_HEADER, LinkQueue
from netns_lab.engines.netns.common import rpc, taps
from netns_lab.scenario.plan import Pair, Quality

_BATCH = 64


class _Relay:
    def __init__(self) -> None:
        self._supervisor = socket.socket(fileno=0)
        self._tap = taps.entering(socket.socket(*taps.KIND))
        self._links: dict[int, dict[int, Quality]] = defaultdict(dict)
        self._link_queues: dict[Pair, LinkQueue] = defaultdict(LinkQueue)
        self._waiting: list[tuple[float, int, Pair, LinkQueue, bytes]] = []
        self._order = itertools.count()
        self._random = Random()

    def run(self) -> None:
        while True:
            timeout = max(0, self._waiting[0][0] - time.monotonic()) if self._waiting else None
            ready, _, _ = select.select([self._supervisor, self._tap], [], [], timeout)
            if self._supervisor in ready:
                self._take_changes()
            for sender, frame in itertools.islice(taps.frames(self._tap), _BATCH):
                self._schedule(sender, frame)
            while self._waiting and self._waiting[0][0] <= time.monotonic():
                _, _, pair, link_queue, frame = heapq.heappop(self._waiting)
                if self._link_queues.get(pair) is link_queue:  # or else the link was cut meanwhile
                    with suppress(OSError):  # the receiver's interface is down
                        self._tap.sendto(frame, (ports.port(pair[1]), 0))

    def _take_changes(self) -> None:
        request, _ = rpc.receive(self._supervisor)
        for (sender, receiver), quality in rpc.from_rows(request["changes"]).items():
            if quality:
                self._links[sender][receiver] = quality
            else:
                self._links[sender].pop(receiver, None)
                self._link_queues.pop((sender, receiver), None)
        rpc.send(self._supervisor, {"missed": taps.missed(self._tap)})

    def _schedule(self, sender: int, frame: bytes) -> None:
        broadcast, to, now = bool(frame[0] & 1), ports.with_address(frame[:6]), time.monotonic()
        for receiver, quality in self._links[sender].items():
            meant = broadcast or receiver == to
            if meant and self._random.random() >= quality.loss_of(broadcast=broadcast):
                link_queue = self._link_queues[sender, receiver]
                due = link_queue.arrival(now, len(frame) - LINK_HEADER, quality, self._random)
                if due is not None:
                    entry = due, next(self._order), (sender, receiver), link_queue, frame
                    heapq.heappush(self._waiting, entry)


if __name__ == "__main__":
    _Relay().run()
