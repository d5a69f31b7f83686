"""The TCP connections that a gateway carries, so that a node which restarts can keep them here.

At another gateway they would meet another NAT, and be reset.
"""

import zlib
from collections import OrderedDict

from primed.packets.flows import Flow
from primed.protocol.addresses import Address
from primed.protocol.layers.gateways.messages import MAX_CONNECTIONS

_MAX_SENDERS = 256


def digest(flow: Flow) -> int:
    return zlib.crc32(flow.source + flow.destination + flow.ports)


class Connections:
    """Both tables have the longest idle first, and forget it when they are full."""

    def __init__(self) -> None:
        self._by_sender: OrderedDict[Address, OrderedDict[int, None]] = OrderedDict()

    def note(self, sender: Address, flow: Flow) -> None:
        if sender not in self._by_sender:
            self._by_sender[sender] = OrderedDict()
        self._by_sender.move_to_end(sender)
        its, name = self._by_sender[sender], digest(flow)
        its[name] = None
        its.move_to_end(name)
        if len(its) > MAX_CONNECTIONS:
            its.popitem(last=False)
        if len(self._by_sender) > _MAX_SENDERS:
            self._by_sender.popitem(last=False)

    def of(self, sender: Address) -> tuple[int, ...]:
        return tuple(self._by_sender.get(sender, ()))
