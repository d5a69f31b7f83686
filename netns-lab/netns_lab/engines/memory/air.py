"""The simulated medium: loss, delay, jitter and rate for each direction, but no collisions."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from random import Random

from netns_lab.engines.link_queue import Lane
from netns_lab.engines.memory.clock import Clock
from netns_lab.scenario.plan import MTU, LinkChanges, Pair, Quality
from primed.protocol.contract import RadioRead

HOP_TIME = 0.0005  # even a perfect link takes time, or causes could come with their effects
_IP_HEADER = 20


class Air:
    def __init__(self, clock: Clock, random: Random) -> None:
        self.links: dict[int, dict[int, Quality]] = defaultdict(dict)  # by sender, then by hearer
        self.down: set[int] = set()  # ports
        self.frames: Counter[int] = Counter()  # that each port sent and heard
        self.bytes: Counter[int] = Counter()
        self.clock = clock
        self._random = random
        self._lanes: dict[Pair, Lane] = defaultdict(Lane)

    def change(self, changes: LinkChanges) -> None:
        for (sender, hearer), quality in changes.items():
            if quality is None:
                self.links[sender].pop(hearer, None)
                self._lanes.pop((sender, hearer), None)  # and its queue goes with it
            else:
                self.links[sender][hearer] = quality

    def transmit(self, sender: int, to: int | None, size: int, hear: Callable[[int], None]) -> None:
        """Call `hear` for each port that the frame reaches. Nobody overhears unicast."""
        in_range = self.links[sender]
        pieces = len(list(fragments(size)))
        self.count(sender, pieces, size)
        arrivals: dict[float, list[tuple[Pair, Lane]]] = {}  # most share one time, and one event
        for hearer in in_range if to is None else (to,):
            quality = in_range.get(hearer)
            if quality is None:
                continue
            loss = quality.loss_of(broadcast=to is None)
            if loss and self._random.random() >= (1 - loss) ** pieces:
                continue
            lane = self._lanes[pair := (sender, hearer)]
            arrival: float | None = self.clock.now
            if quality.takes_time:
                arrival = lane.arrival(self.clock.now, size, quality, self._random)
            if arrival is not None:
                self.count(hearer, pieces, size)
                arrivals.setdefault(arrival + HOP_TIME, []).append((pair, lane))
        for time, lanes in arrivals.items():
            self.clock.at(time, self._arrive, lanes, hear)

    def read(self, port: int, interface: str) -> RadioRead:
        lanes = (self._lanes.get((port, hearer)) for hearer in self.links[port])
        queue = max((lane.waiting(self.clock.now) for lane in lanes if lane), default=0)
        return RadioRead(interface, self.frames[port], self.bytes[port], queue)

    def run_until(self, time: float) -> None:
        self.clock.run_until(time)

    def _arrive(self, lanes: list[tuple[Pair, Lane]], hear: Callable[[int], None]) -> None:
        for pair, lane in lanes:
            if self._lanes.get(pair) is lane and self.down.isdisjoint(pair):
                hear(pair[1])

    def count(self, port: int, frames: int, size: int) -> None:
        self.frames[port] += frames
        self.bytes[port] += size


def fragments(size: int) -> Iterator[int]:
    """The sizes of the frames that an IP packet goes in."""
    while size > MTU:
        yield MTU
        size -= MTU - _IP_HEADER
    yield size
