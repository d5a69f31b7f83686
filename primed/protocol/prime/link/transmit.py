"""The one transmit path. Every frame that PRIME sends is made here."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from itertools import cycle

from primed.protocol.addresses import Address
from primed.protocol.common import NEVER, RelayQueue
from primed.protocol.contract import ETHERNET_MTU, Channel, Neighbor, Send
from primed.protocol.prime.link.load import ChannelLoad
from primed.protocol.prime.link.neighbors import Link, Neighbors
from primed.protocol.prime.link.quality import NUMBERS
from primed.protocol.prime.messages import Data, Message
from primed.protocol.prime.parameters import Mechanism

_SAFE_MTU = 1280  # for signalling that must reach neighbours whose MTU we have not heard


class Transmitter(Mechanism):
    neighbors: Neighbors
    load: ChannelLoad
    piggybacks: list[Callable[[Link | str], Sequence[Message]]]  # each may add to a control frame

    def __post_init__(self) -> None:
        self.relays: RelayQueue[tuple[Data, Container[str] | None]] = RelayQueue(
            self.runtime, lambda relay: self.broadcast([relay[0]], Channel.DATA, on=relay[1])
        )
        self._jitter_ends = NEVER
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: cycle(range(NUMBERS)))

    def send(self, to: Neighbor, *messages: Message, channel: Channel = Channel.CONTROL) -> None:
        link = self.neighbors.links.get(to)
        if link and link.quality.is_lossy:
            self.load.count_lossy_unicast(link)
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

    def relay(self, data: Data, on: Container[str] | None) -> None:
        """Broadcast data. Another node's waits for up to `relay_jitter`, and keeps its order."""
        runtime = self.runtime
        if not runtime.parameters.relay_jitter or data.source == runtime.address:
            self.broadcast([data], Channel.DATA, on)
            return
        if first := "first" not in self.relays:
            self._jitter_ends = self.now + runtime.random.uniform(0, self.parameters.relay_jitter)
        self.relays.add((data, on), self._jitter_ends, "first" if first else None)

    def _piggybacked(self, to: Link | str) -> tuple[Message, ...]:
        return tuple(message for piggyback in self.piggybacks for message in piggyback(to))

    def _send(
        self, name: str, to: Address | None, sent: Sequence[Message], via: Channel, mtu: int | None
    ) -> None:
        runtime, interface = self.runtime, self.runtime.interfaces[name]
        # Data frames are not numbered, since what overload drops is no fault of the link.
        numbers = self._numbers[name] if to is None and via is Channel.CONTROL else None
        boot, sender = runtime.boot, interface.identity
        own_mtu = None if interface.mtu == ETHERNET_MTU else min(interface.mtu, 0xFFFF)
        size = interface.frame_size - (interface.mtu - mtu if mtu else 0)
        for frame in runtime.codec.encode(sent, boot, sender, size, numbers, own_mtu):
            runtime.actions.append(Send(name, to, via, frame, mtu))
