"""Counter-based suppression of a mesh member's broadcasts.

A member waits a moment before it relays, and keeps quiet if it has meanwhile heard enough copies.
"""

from primed.protocol.common import CounterScheme
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Transmitter
from primed.protocol.prime.messages import Data

_MAX_WAITING = 256


class Suppression(paper.Addition):
    transmitter: Transmitter

    def __post_init__(self) -> None:
        self.scheme = CounterScheme(self.runtime)

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.suppression != "off":
            hooks.multicast_heard.append(self._count_copy)
            hooks.relay.append(self._delay)
            hooks.lease.append(lambda *_: None)

    def _count_copy(self, _: paper.Destination, data: Data, link: Link, _relaying: bool) -> None:
        self.transmitter.relays.hear_copy(data.name)
        self.scheme.heard(link.neighbor, self.parameters.max_neighbors)

    def _delay(self, relay: paper.Relay) -> bool:
        queue = self.transmitter.relays
        if relay.optional and len(queue) >= _MAX_WAITING:
            self.transmitter.broadcast([relay.data], Channel.DATA)
        elif relay.optional:
            due = self.now + self.runtime.random.uniform(0, self.parameters.suppression_wait)
            queue.add((relay.data, None), due, relay.data.name, enough=self.scheme.copies_enough)
        return relay.optional
