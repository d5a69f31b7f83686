"""The one transmit path. Every frame that PRIME sends is made here."""

from collections.abc import Callable, Container, Iterator, Sequence
from itertools import cycle

from primed.protocol.addresses import Address
from primed.protocol.common import NEVER, RelayQueue
from primed.protocol.contract import ETHERNET_MTU, Channel, Neighbor, Send
from primed.protocol.prime.link import airtime
from primed.protocol.prime.link.budget import Budget
from primed.protocol.prime.link.neighbors import Link, Neighbors
from primed.protocol.prime.link.quality import NUMBERS
from primed.protocol.prime.messages import Ack, Data, Message, Probe
from primed.protocol.prime.parameters import Mechanism
from primed.protocol.wire import dscp_of

_SAFE_MTU = 1280  # for signalling that must reach neighbours whose MTU we have not heard
_SPREAD = 6  # frames' time, over which relays of one packet are spread


class Transmitter(Mechanism):
    neighbors: Neighbors
    budget: Budget
    piggybacks: list[Callable[[Link | str], Sequence[Message]]]  # each may add to a control frame

    def __post_init__(self) -> None:
        self.relays: RelayQueue[tuple[Data, Container[str] | None]] = RelayQueue(
            self.runtime, lambda relay: self.broadcast([relay[0]], Channel.DATA, on=relay[1])
        )
        self._jitter_ends = NEVER
        self._numbers: dict[str, tuple[Iterator[int], float]] = {}  # and when each was last used

    def send(self, to: Neighbor, *messages: Message, channel: Channel = Channel.CONTROL) -> None:
        link = self.neighbors.links.get(to)
        if link and self.piggybacks and channel is Channel.CONTROL:
            messages += self._piggybacked(link)
        self._send(to.interface, to.address, messages, channel, self.neighbors.mtus.get(to))

    def broadcast(
        self,
        messages: Sequence[Message],
        channel: Channel = Channel.CONTROL,
        on: Container[str] | None = None,
    ) -> None:
        """Send on the interfaces that have those names, or on all."""
        for name, interface in self.runtime.interfaces.items():
            if messages and (on is None or name in on):
                mtus = [mtu for n, mtu in self.neighbors.mtus.items() if n.interface == name]
                sent = messages
                if channel is Channel.CONTROL:
                    sent = [*messages, *self._piggybacked(name)]
                    mtus += [_SAFE_MTU] if interface.mtu > _SAFE_MTU else []
                self._send(name, None, sent, channel, min(mtus) if mtus else None)

    def relay(self, data: Data, on: Container[str] | None) -> bool:
        """Broadcast data, and return whether it left at once.

        On a radio another node's waits a moment, or its relays would all collide.
        """
        runtime = self.runtime
        if data.source == runtime.address or not (longest := self._longest_wait(data)):
            self.broadcast([data], Channel.DATA, on)
            return True
        if first := "first" not in self.relays:  # the others keep their order behind it
            self._jitter_ends = self.now + runtime.random.uniform(0, longest)
        self.relays.add((data, on), self._jitter_ends, "first" if first else None)
        return False

    def charge(self, interface: str, neighbor: Address | None, size: int, frames: int = 1) -> None:
        """Charge the budget for frames to or from a neighbour, or to all."""
        rates = self.neighbors.rates(interface)
        if neighbor is None:
            each = airtime.of_broadcast(size, rates)
        else:
            link = self.neighbors.links.get(Neighbor(interface, neighbor))
            each = airtime.of_unicast(size, rates, link.quality.loss if link else 0)
        self.budget.spend(interface, frames * each)

    def _longest_wait(self, data: Data) -> float:
        parameters, neighbors = self.runtime.parameters, self.neighbors
        longest = parameters.relay_jitter
        for name in filter(neighbors.is_radio, self.runtime.interfaces):
            frame = airtime.of_broadcast(len(data.cargo.packet), neighbors.rates(name))
            longest = max(longest, min(_SPREAD * frame, parameters.jitter))
        return longest

    def _numbering(self, interface: str) -> Iterator[int]:
        """It starts again after a silence, so a first number tells a hearer how many it missed."""
        numbers, used = self._numbers.get(interface, (None, NEVER))
        if numbers is None or self.now - used > self.parameters.memory_time:
            numbers = cycle(range(NUMBERS))
        self._numbers[interface] = numbers, self.now
        return numbers

    def _piggybacked(self, to: Link | str) -> tuple[Message, ...]:
        return tuple(message for piggyback in self.piggybacks for message in piggyback(to))

    def _send(
        self, name: str, to: Address | None, sent: Sequence[Message], via: Channel, mtu: int | None
    ) -> None:
        runtime, interface = self.runtime, self.runtime.interfaces[name]
        # What overload drops is no fault of the link, so data is numbered only where we need every
        # sample: on a radio that adapts its rate.
        counted = to is None and (via is Channel.CONTROL or self.neighbors.rates(name).adapts)
        numbers = self._numbering(name) if counted else None
        boot, sender = runtime.boot, interface.identity
        own_mtu = None if interface.mtu == ETHERNET_MTU else min(interface.mtu, 0xFFFF)
        size = interface.frame_size - (interface.mtu - mtu if mtu else 0)
        dscp = dscp_of(sent[0]) if via is Channel.DATA else 0
        for frame in runtime.codec.encode(sent, boot, sender, size, numbers, own_mtu):
            runtime.actions.append(Send(name, to, via, frame, mtu, dscp))
            # The node that probes pays for both frames, or for neither. See `pacing`.
            if via is Channel.CONTROL and not isinstance(sent[0], (Probe, Ack)):
                self.charge(name, to, len(frame))
