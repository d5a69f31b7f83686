"""Counter-based suppression of a mesh member's broadcasts.

A member waits a moment before it relays, and keeps quiet if it has meanwhile heard enough copies.
"""

from primed.protocol.common.link_durations import FEW, LinkDurations
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Transmitter
from primed.protocol.prime.messages import Data
from primed.protocol.prime.paper.hooks import Relay
from primed.protocol.prime.parameters import Mechanism

_MAX_WAITING = 256


class Suppression(Mechanism):
    transmitter: Transmitter

    def __post_init__(self) -> None:
        self._forwarders = LinkDurations()
        self.runtime.on_sweep(self._adapt)

    def join(self, hooks: paper.Hooks) -> None:
        adaptive = self.parameters.suppression == "adaptive"
        self.copies_enough = FEW if adaptive else self.parameters.suppression_count
        if self.parameters.suppression != "off":
            hooks.multicast_heard.append(self._count_copy)
            hooks.relay.append(self._delay)

    def _count_copy(self, _: paper.Destination, data: Data, link: Link, _relaying: bool) -> None:
        self.transmitter.relays.hear_copy(data.name)
        if self.parameters.suppression == "adaptive":
            self._forwarders.heard(link.neighbor, self.now, self.parameters.max_neighbors)

    def _delay(self, relay: Relay) -> bool:
        queue = self.transmitter.relays
        if relay.optional and len(queue) >= _MAX_WAITING:
            self.transmitter.broadcast([relay.data], Channel.DATA)
        elif relay.optional:
            due = self.now + self.runtime.random.uniform(0, self.parameters.suppression_wait)
            queue.add((relay.data, None), due, relay.data.name, enough=self.copies_enough)
        return relay.optional

    def _adapt(self) -> int:
        enough = self._forwarders.copies_enough(self.now)
        if self.parameters.suppression == "adaptive":
            self.copies_enough = enough
        return len(self._forwarders)
