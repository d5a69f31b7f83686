"""The base of every protocol but PRIME: sending, numbering, delivery and hearing.

These protocols send each message at once, where PRIME bundles its messages and numbers its frames.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Annotated, Any

from msgspec import Meta, Struct, structs

from primed.protocol import contract
from primed.protocol.addresses import Address, is_group, is_host
from primed.protocol.common import HoldQueue, Mechanism, P, RateLimit, Router, Runtime
from primed.protocol.common.bounds import Hops, Limit
from primed.protocol.contract import Channel, Interface, Neighbor, Setup
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import Cargo, Codec, dscp_of

MEMORY = 5  # periods for which a silent stream, flow or link is remembered


class BasicParameters(Struct, frozen=True, forbid_unknown_fields=True):
    period: Annotated[float, Meta(ge=0.1, le=600)] = 3.0
    jitter: Annotated[float, Meta(ge=0.001, le=1)] = 0.01
    horizon: Hops = 32
    max_destinations: Limit = 4096
    max_groups: Limit = 1024
    max_streams: Limit = 4096


class BasicRuntime(Runtime[Any]):
    """Each method reads the parameters that it needs under their names in `BasicParameters`."""

    names_sender = True  # in its frames, where that is not the datagram's source

    def __init__(self, setup: Setup, parameters: Any, number: int, kinds: Sequence[type]) -> None:
        super().__init__(setup, parameters, Codec(number, kinds))
        self.counters.update(malformed=0, other_version=0, other_protocol=0)
        self._packets_sent = 0
        self._packets_seen = self.duplicate_filter("streams", lambda p: MEMORY * p.period)
        self._messages_seen = self.duplicate_filter("requests", lambda p: MEMORY * p.period)

    def soft_table(self, name: str, touched: Callable[[Any], float], periods: int = MEMORY) -> Any:
        """Return a dictionary that is swept of the values that were last `touched` so long ago."""

        def sweep() -> int:
            since = self.now - periods * self.parameters.period
            for key in [key for key, value in table.items() if touched(value) <= since]:
                del table[key]
            return len(table)

        table: dict[Any, Any] = {}
        self.on_sweep(sweep)
        self.gauge(name, table.__len__)
        return table

    def broadcast(self, *messages: Any, channel: Channel = Channel.CONTROL, but: str = "") -> None:
        """Send on every interface `but` the one of that name."""
        for interface in self.interfaces.values():
            if interface.name != but:
                self._send(interface, None, messages, channel)

    def broadcast_data(self, packet: Any) -> None:
        self.broadcast(packet, channel=Channel.DATA)

    def broadcast_soon(self, message: Hashable) -> None:
        self.start(self.jitter(), self.broadcast, message)

    def send(self, to: Neighbor, *messages: Any, channel: Channel = Channel.CONTROL) -> None:
        if interface := self.interfaces.get(to.interface):
            self._send(interface, to.address, messages, channel)

    def jitter(self) -> float:
        """Return a random delay. Neighbours that relay one frame at one instant would collide."""
        return self.random.uniform(0, self.parameters.jitter)

    def new_id(self) -> int:
        return self.random.getrandbits(32)

    def number(self, packet: bytes) -> Cargo:
        self._packets_sent += 1
        return Cargo(self.boot, self._packets_sent, packet)

    def accept(self, source: Address, destination: Address, cargo: Cargo) -> bool:
        """Deliver the packet if it is for us. Return False if it is our own, or a copy."""
        # Each destination has its own window, or a fast flow would make a held packet look old.
        stream = source, cargo.stream, destination
        if source in self.addresses or not self._packets_seen.add(stream, cargo.number, self.now):
            return False
        if self.is_receiver(destination):
            self.actions.append(contract.Deliver(destination, cargo.packet))
        return True

    def is_new(self, name: Hashable) -> bool:
        """Record the message that has this name. Return True the first time only."""
        self.sweep_soon()
        return self._messages_seen.add(name, 0, self.now)

    def admits(self, name: Hashable, limit: RateLimit) -> bool:
        """Return whether to act on a flooded message. It must be new, and within the rate."""
        return self.is_new(name) and self.allows(limit, "requests_refused", "relay_rate")

    def allows(self, limit: RateLimit, counter: str, parameter: str) -> bool:
        if not (allowed := limit.allows(self.now)):
            self.refuse(counter, parameter)
        return allowed

    def is_node(self, address: Address) -> bool:
        """It need not be in our mesh, since a neighbour may have prefixes that we do not."""
        return len(address) == len(self.address) and is_host(address)

    def _send(
        self, interface: Interface, to: Address | None, messages: Sequence[Any], channel: Channel
    ) -> None:
        sender = interface.identity if self.names_sender else None
        frames = self.codec.encode(messages, self.boot, sender, interface.frame_size)
        for frame in frames:
            dscp = dscp_of(messages[0]) if channel is Channel.DATA else 0
            self.actions.append(contract.Send(interface.name, to, channel, frame, None, dscp))


class BasicMechanism(Mechanism[P]):
    runtime: BasicRuntime


class BasicRouter(Router[P], ABC):
    """Numbers the packets of local programs, and hands each message to those who subscribe."""

    runtime: BasicRuntime

    def __init__(self, runtime: BasicRuntime) -> None:
        self.runtime = runtime
        runtime.on(contract.FrameHeard, self._hear_frame)
        runtime.on(contract.PacketCaught, self._catch)
        runtime.on(contract.GroupJoined, self._follow_programs)
        runtime.on(contract.GroupLeft, self._follow_programs)

    @abstractmethod
    def originate(self, destination: Address, cargo: Cargo) -> None: ...

    @abstractmethod
    def describe_groups(self, now: float) -> Iterable[GroupReport]: ...

    def membership_changed(self, group: Address) -> None:
        """A local program has joined or left the group."""

    def hear(self, message: Any, neighbor: Neighbor, sender: Address) -> None:
        self.runtime.dispatch(message, neighbor, sender)

    def report(self, now: float) -> Report:
        return structs.replace(super().report(now), groups=list(self.describe_groups(now)))

    def _hear_frame(self, heard: contract.FrameHeard) -> None:
        runtime = self.runtime
        if (frame := runtime.decode(heard)) is None:
            return
        sender = frame.sender or heard.neighbor.address
        for message in frame.messages:
            origin = getattr(message, "core", None) or getattr(message, "source", sender)
            about = getattr(message, "destination", sender)
            if runtime.is_node(origin) and sender in runtime.mesh and self._serves(about):
                self.hear(message, heard.neighbor, sender)
            else:
                runtime.counters["outside_mesh"] += 1
        runtime.sweep_soon()

    def _catch(self, caught: contract.PacketCaught) -> None:
        if self._serves(caught.destination):
            self.originate(caught.destination, self.runtime.number(caught.packet))
            self.runtime.sweep_soon()

    def _follow_programs(self, event: contract.GroupJoined | contract.GroupLeft) -> None:
        if isinstance(event, contract.GroupLeft):
            self.runtime.groups.discard(event.group)
        elif not self.runtime.join(event.group):
            return
        self.membership_changed(event.group)
        self.runtime.sweep_soon()

    def _serves(self, destination: Address) -> bool:
        in_family = len(destination) == len(self.runtime.address)
        return in_family and (is_group(destination) or destination in self.runtime.mesh)


class SendBuffer(HoldQueue[Address, Cargo]):
    """Our own packets that wait for a route, within the hold times and limits of the parameters."""

    def __init__(self, runtime: BasicRuntime) -> None:
        super().__init__()
        self._runtime = runtime
        runtime.gauge("held_packets", self.__len__)

    def add(self, to: Address, cargo: Cargo) -> None:
        runtime, parameters = self._runtime, self._runtime.parameters
        wait = parameters.group_hold_time if is_group(to) else parameters.hold_time
        room = {"max_packets": parameters.max_held_packets, "max_bytes": parameters.max_held_bytes}
        if limit := self.hold(to, cargo, len(cargo.packet), runtime.now + wait, **room):
            runtime.refuse("held_overflow", limit)
        else:
            runtime.start(wait, self._expire, to)

    def release(self, to: Address) -> list[Cargo]:
        self._runtime.cancel(self._expire, to)
        return self.take(to)

    def _expire(self, to: Address) -> None:
        runtime = self._runtime
        for cargo in self.take_expired(to, runtime.now + 1e-6):
            runtime.counters["held_expired"] += 1
            if not is_group(to):
                runtime.actions.append(contract.Reject(cargo.packet))
        if to in self:
            runtime.start(self.next_expiry(to) - runtime.now, self._expire, to)
