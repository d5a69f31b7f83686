"""The TCP connections that a gateway carries, so that a node which restarts can keep them here.

At another gateway they would meet another NAT, and be reset.
"""

import zlib
from collections import OrderedDict

from primed.packets import ip
from primed.packets.flows import Flow
from primed.protocol.addresses import Address
from primed.protocol.layers.gateways.messages import MAX_CONNECTIONS

_MAX_SENDERS = 256
_FLAGS_AT, _FIN_OR_RST = 13, 0b101


def digest(flow: Flow) -> int:
    return zlib.crc32(flow.source + flow.destination + flow.ports)


class Connections:
    """Both tables have the longest idle first, and forget it when they are full."""

    def __init__(self) -> None:
        self._by_sender: OrderedDict[Address, dict[int, bool]] = OrderedDict()  # True if it ended

    def note(self, sender: Address, flow: Flow, packet: bytes) -> None:
        """Connections that have ended make room first, so that they crowd out no idle one."""
        start = ip.payload(packet).start
        flags = packet[start + _FLAGS_AT : start + _FLAGS_AT + 1] if start else b""
        if sender not in self._by_sender:
            self._by_sender[sender] = {}
        self._by_sender.move_to_end(sender)
        its, name = self._by_sender[sender], digest(flow)
        its[name] = its.pop(name, False) or bool(flags and flags[0] & _FIN_OR_RST)
        if len(its) > MAX_CONNECTIONS:
            del its[next((name for name, ended in its.items() if ended), next(iter(its)))]
        if len(self._by_sender) > _MAX_SENDERS:
            self._by_sender.popitem(last=False)

    def of(self, sender: Address) -> tuple[int, ...]:
        return tuple(self._by_sender.get(sender, ()))
