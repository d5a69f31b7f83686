"""Makes up for a mesh's lost broadcasts, on a radio whose unicast is too slow to replace them.

A bare tree loses many packets to hidden senders. So a node beside the mesh that hears a packet only
once relays it too, while the channel has room. Wi-Fi adapts its rate, so this never runs there.
"""

from primed.protocol.common import DutyCycle, RelayQueue
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Neighbors, Transmitter, airtime
from primed.protocol.prime.messages import Data

_ENOUGH = 2  # copies heard
_FULL = 0.4  # the share of the time that the multicast we hear may take
_BURST = 0.25  # seconds for which it may take more
_WAIT = 0.5, 2.5  # times `jitter`, so that the mesh's own relays go first
_MAX_WAITING = 256


class SpareRelays(paper.Addition):
    neighbors: Neighbors
    transmitter: Transmitter

    def __post_init__(self) -> None:
        self._heard = self.runtime.duplicate_filter("streams", lambda p: p.duplicate_time)
        self._waiting: RelayQueue[tuple[Data, str]] = RelayQueue(self.runtime, self._relay)
        self._airtime = DutyCycle(_FULL, _BURST)

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.spare_relays:
            hooks.multicast_heard.append(self._overhear)
            hooks.lease.append(
                lambda lease, _, data, link: None if link and self._counts(data, link) else lease
            )

    def _counts(self, data: Data, link: Link) -> bool:
        if data.next_hop in self.runtime.addresses or link.quality.fades:
            return False
        own = data.source == self.runtime.address
        return not own and self.neighbors.is_radio(link.neighbor.interface)

    def _overhear(self, group: paper.Destination, data: Data, link: Link, relaying: bool) -> None:
        if not self._counts(data, link):
            return
        interface, now = link.neighbor.interface, self.now
        took = airtime.of_broadcast(len(data.cargo.packet), self.neighbors.rates(interface))
        room = self._airtime.add(took, now) and len(self._waiting) < _MAX_WAITING
        if not self._heard.add(data.name[:2], data.cargo.number, now):
            self._waiting.hear_copy(data.name)
        elif room and data.hops_left and not relaying and self._is_beside_mesh(group):
            copy = Data(data.source, data.destination, data.hops_left - 1, data.cargo)
            due = now + self.runtime.random.uniform(*_WAIT) * self.parameters.jitter
            self._waiting.add((copy, interface), due, data.name, enough=lambda: _ENOUGH)

    def _is_beside_mesh(self, group: paper.Destination) -> bool:
        since = self.now - self.parameters.stale_time
        return any(offer.heard > since and not offer.remoteness for offer in group.offers.values())

    def _relay(self, waiting: tuple[Data, str]) -> None:
        self.runtime.counters["relays_helped"] += 1
        self.transmitter.broadcast([waiting[0]], Channel.DATA, on=[waiting[1]])
