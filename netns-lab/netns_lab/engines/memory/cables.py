"""LANs and the outside in virtual time, and the hosts on them that run no daemon."""

from collections.abc import Callable
from typing import Protocol

from netns_lab.engines.memory.air import HOP_TIME
from netns_lab.engines.memory.clock import Clock
from netns_lab.engines.memory.packet import Packet
from primed.packets import ip, membership
from primed.protocol.addresses import Address, Prefix, PrefixSet, is_group


class CableEndpoint(Protocol):
    def hear_cable(self, cable: "Cable", packet: bytes) -> None: ...


class Cable:
    def __init__(self, name: str, prefix: Prefix, clock: Clock, *, is_outside: bool) -> None:
        self.name = name  # of the nodes' interfaces on it
        self.prefix = prefix
        self.is_outside = is_outside
        self.plugged: dict[Address, CableEndpoint] = {}
        self.unplugged: set[Address] = set()
        # Called with each packet and its sender.
        self.watch: Callable[[Address, bytes], None] | None = None
        self._local = PrefixSet([prefix])
        self._clock = clock

    def has(self, address: Address) -> bool:
        return address in self._local

    def send(self, sender: Address, destination: Address, packet: bytes) -> None:
        if sender in self.unplugged:
            return
        if self.watch:
            self.watch(sender, packet)
        to = destination if self.has(destination) else self.prefix[1].packed  # the router
        for address, receiver in self.plugged.items():
            meant = address != sender if is_group(destination) else address == to
            if meant and address not in self.unplugged:
                self._clock.at(self._clock.now + HOP_TIME, receiver.hear_cable, self, packet)


class Client:
    """A host on a cable. The outside is such a host too, and accepts packets for any address."""

    def __init__(self, address: Address, cable: Cable, arrived: Callable[[bytes], None]) -> None:
        self.address = address
        self._cable = cable
        self._arrived = arrived
        self._groups: set[Address] = set()
        cable.plugged[address] = self

    def join(self, group: Address) -> None:
        self._groups.add(group)
        self._report(group, wanted=True)

    def leave(self, group: Address) -> None:
        self._groups.discard(group)
        self._report(group, wanted=False)

    def route(self, packet: Packet) -> None:
        self._cable.send(self.address, packet.destination, packet.pack())

    def hear_cable(self, cable: Cable, packet: bytes) -> None:
        header, datagram = ip.header(packet), Packet.unpack(packet)
        assert header
        assert datagram
        if (messages := membership.read(packet, header)) is not None:
            for query in (m for m in messages if isinstance(m, membership.Query)):
                for group in sorted(self._groups):
                    if query.group in (None, group):
                        self._report(group, wanted=True)
        elif header.destination in self._groups or not is_group(header.destination):
            self._arrived(datagram.payload)

    def _report(self, group: Address, *, wanted: bool) -> None:
        report = membership.report(self.address, [membership.Interest(group, wanted)])
        self._cable.send(self.address, group, report)
