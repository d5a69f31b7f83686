"""The simulated medium: loss, delay, jitter and rate for each direction, but no collisions."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from random import Random

from netns_lab.engines.link_queue import LinkQueue
from netns_lab.engines.memory.clock import Clock
from netns_lab.scenario.plan import MTU, LinkChanges, Pair, Quality
from primed.protocol.contract import LinkEvidence, Neighbor, RadioRead, Rates

HOP_TIME = 0.0005  # even a perfect link has a delay, so that an effect follows its cause
_IP_HEADER = 20


Hearer = Callable[[int], None]


class Air:
    def __init__(self, clock: Clock, random: Random) -> None:
        self.links: dict[int, dict[int, Quality]] = defaultdict(dict)  # by sender, then by receiver
        self.down: set[int] = set()  # ports
        self.frames: Counter[int] = Counter()  # that each port sent and heard
        self.bytes: Counter[int] = Counter()
        self.rates: Rates | None = None  # only a radio has any
        self.clock = clock
        self._random = random
        self._link_queues: dict[Pair, LinkQueue] = defaultdict(LinkQueue)

    def change(self, changes: LinkChanges) -> None:
        for (sender, receiver), quality in changes.items():
            if quality is None:
                self.links[sender].pop(receiver, None)
                self._link_queues.pop((sender, receiver), None)  # and its queue goes with it
            else:
                self.links[sender][receiver] = quality

    def transmit(
        self, sender: int, to: int | None, size: int, hear: Hearer, *, control: bool = False
    ) -> None:
        """Call `hear` for each port that the frame reaches. Nobody overhears unicast."""
        in_range = self.links[sender]
        fragment_count = len(list(fragments(size)))
        self.count(sender, fragment_count, size)
        # Receivers with the same arrival time share one event.
        arrivals: dict[float, list[tuple[Pair, LinkQueue]]] = {}
        for receiver in in_range if to is None else (to,):
            quality = in_range.get(receiver)
            if quality is None:
                continue
            loss = quality.loss_of(broadcast=to is None)
            if loss and self._random.random() >= (1 - loss) ** fragment_count:
                continue
            link_queue = self._link_queues[pair := (sender, receiver)]
            arrival: float | None = self.clock.now
            if quality.takes_time:
                arrival = link_queue.arrival(self.clock.now, size, quality, self._random)
            if arrival is not None:
                self.count(receiver, fragment_count, size)
                arrivals.setdefault(arrival + HOP_TIME, []).append((pair, link_queue))
        for time, link_queues in arrivals.items():
            self.clock.at(time, self._arrive, link_queues, hear)

    def read(self, port: int, interface: str) -> RadioRead:
        link_queues = (self._link_queues.get((port, receiver)) for receiver in self.links[port])
        queue = max(
            (link_queue.waiting(self.clock.now) for link_queue in link_queues if link_queue),
            default=0,
        )
        return RadioRead(interface, self.frames[port], self.bytes[port], queue)

    def evidence(self, port: int, neighbor: Neighbor, its_port: int) -> LinkEvidence | None:
        """What the port's driver says of its unicast to a neighbour. Only a radio has a driver."""
        return None

    def run_until(self, time: float) -> None:
        self.clock.run_until(time)

    def _arrive(self, link_queues: list[tuple[Pair, LinkQueue]], hear: Hearer) -> None:
        for pair, link_queue in link_queues:
            if self._link_queues.get(pair) is link_queue and self.down.isdisjoint(pair):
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
