"""Sharing frames on a congested channel, where hidden senders spoil many broadcasts.

Unicast copies and requests for lost packets would only add to the load. So relays broadcast, at a
random moment and with several packets to a frame. The nodes beside the mesh make up for the losses:
one that hears a packet only once relays it too, while the channel has room.
"""

from primed.protocol.common import NEVER
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import ChannelLoad, Link, Transmitter
from primed.protocol.prime.messages import Data

_FULL = 0.5  # the busy share beyond which extra relays starve unicast
_NEAR_MESH = 3  # neighbours in the enclave, without which our copy is of use to too few
_MAX_WAITING = 256
_MAX_BATCH = 16


class Congestion(paper.Addition):
    load: ChannelLoad
    transmitter: Transmitter
    multicast: paper.Multicast

    def __post_init__(self) -> None:
        self._overheard = self.runtime.duplicate_filter("streams", lambda p: p.duplicate_time)
        self._required = 0  # packets of the next batch that are ours to relay

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.yielding:
            hooks.routine_delay.append(self._delay_announcement)
            hooks.multicast_heard.append(self._overhear)
            hooks.relay.append(self._batch)

    def _delay_announcement(self, destination: paper.Destination) -> float | None:
        """No traffic depends on an MA from outside the enclave, so it can wait to share a frame."""
        if self.load.is_congested() and paper.enclave.remoteness(self.runtime, destination):
            return self.runtime.random.uniform(0.5, 1) * self.parameters.period / 3
        return None

    def _batch(self, relay: paper.Relay) -> bool:
        if not self.load.is_congested():
            return False
        self.transmitter.relays.cancel(("extra", relay.data.name))
        self.transmitter.relays.add((relay.data, None), NEVER, batched=True)
        self._required += 1
        (self._send_batch if self._required >= _MAX_BATCH else self._schedule)()
        return True

    def _overhear(self, group: paper.Destination, data: Data, _: Link, relaying: bool) -> None:
        if relaying or not self.load.is_congested() or data.source == self.runtime.address:
            return
        queue, stream, number = self.transmitter.relays, data.name[:2], data.cargo.number
        if not self._overheard.add(stream, number, self.now):
            queue.cancel(("extra", data.name))
        elif data.hops_left and len(queue) < _MAX_WAITING and self.load.has_room(_FULL):
            since = self.now - self.parameters.fresh_time
            near = sum(o.heard > since for o in group.offers.values() if not o.remoteness)
            if near >= _NEAR_MESH and not self.multicast.relayed.has(stream, number):
                copy = Data(data.source, data.destination, data.hops_left - 1, data.cargo)
                due = self.now + self.parameters.batch_delay
                queue.add((copy, None), due, ("extra", data.name), batched=True)
                self._schedule()

    def _send_batch(self) -> None:
        self.runtime.cancel(self._send_batch)
        batch, more = self.transmitter.relays.take_batch()
        self.runtime.counters["relays_helped"] += len(batch) - self._required
        self._required = 0
        self.transmitter.broadcast([data for data, _ in batch], Channel.DATA)
        if more:
            self._schedule()

    def _schedule(self) -> None:
        longest = self.parameters.batch_delay * min(1, self.load.peak / _FULL)
        wait = self.runtime.random.uniform(0, max(longest, self.parameters.jitter))
        self.runtime.after(wait, self._send_batch)
