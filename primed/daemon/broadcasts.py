"""The UDP broadcasts that cross the mesh. To the protocol, each port's are a multicast group."""

from collections.abc import Iterable

from primed.packets import ip
from primed.packets.flows import Flows
from primed.protocol.addresses import Address

_GROUPS = bytes([225, 67])  # a reserved block. The port is the rest of the address


class Broadcasts:
    def __init__(self, ports: Iterable[int] = (), addresses: Iterable[Address] = ()) -> None:
        self.groups = frozenset(_GROUPS + port.to_bytes(2) for port in ports)
        self.addresses = frozenset(addresses)
        self._flows = Flows()

    def group_of(self, packet: bytes, header: ip.Header) -> Address | None:
        """Return the group that is to carry a local program's broadcast, if its port is listed."""
        group = _GROUPS + self._flows.of(packet, header).ports[2:]
        return group if header.protocol == ip.UDP and group in self.groups else None

    def belongs_to(self, group: Address, packet: bytes, header: ip.Header) -> bool:
        """Whether that group may bring us this packet. Its fragments may come in any order."""
        if group not in self.groups or header.destination not in self.addresses:
            return False
        start = ip.payload(packet).start
        port_fits = start is None or packet[start + 2 : start + 4] == group[2:]
        return header.protocol == ip.UDP and port_fits
