"""A small protocol's own packets that wait for a way, bounded in number, bytes and time."""

from collections import deque
from functools import partial
from typing import Any

from primed.protocol.addresses import Address, is_group
from primed.protocol.common.skeleton import Skeleton
from primed.protocol.contract import Reject
from primed.protocol.wire import Cargo

_OVERHEAD = 256  # bytes of bookkeeping charged to each packet


class Backlog:
    def __init__(self, node: Skeleton[Any]) -> None:
        """Its parameters must have the two hold times and the two limits."""
        self._node = node
        self._queues: dict[Address, deque[tuple[float, Cargo]]] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return sum(map(len, self._queues.values()))

    def __contains__(self, destination: Address) -> bool:
        return destination in self._queues

    def hold(self, destination: Address, cargo: Cargo) -> None:
        node, parameters = self._node, self._node.parameters
        wait = parameters.group_hold_time if is_group(destination) else parameters.hold_time
        if len(self._queues.get(destination, ())) >= parameters.max_held_packets:
            node.refuse("held_overflow", "max_held_packets")
        elif self._bytes + _size(cargo) > parameters.max_held_bytes:
            node.refuse("held_overflow", "max_held_bytes")
        else:
            self._queues.setdefault(destination, deque()).append((node.now + wait, cargo))
            self._bytes += _size(cargo)
            node.after(wait, ("held", destination), partial(self._expire, destination))

    def take(self, destination: Address) -> list[Cargo]:
        held = [cargo for _, cargo in self._queues.pop(destination, ())]
        self._bytes -= sum(map(_size, held))
        self._node.cancel(("held", destination))
        return held

    def _expire(self, destination: Address) -> None:
        node, queue = self._node, self._queues[destination]
        while queue and queue[0][0] <= node.now + 1e-6:
            _, cargo = queue.popleft()
            self._bytes -= _size(cargo)
            node.counters["held_expired"] += 1
            if not is_group(destination):
                node.actions.append(Reject(cargo.packet))
        if queue:
            again = partial(self._expire, destination)
            node.after(queue[0][0] - node.now, ("held", destination), again)
        else:
            del self._queues[destination]


def _size(cargo: Cargo) -> int:
    return len(cargo.packet) + _OVERHEAD
