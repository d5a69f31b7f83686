"""The radios' true counters, which the bridge keeps in shared memory. See counters.h."""

import mmap
import os
import struct
from typing import NamedTuple, Self


class RunCounters(NamedTuple):
    nodes: float
    epoch: float  # the monotonic clock's reading at ns-3's time 0
    delivered: float  # frames, in real time
    late: float  # of those


class NodeCounters(NamedTuple):
    busy: float  # seconds for which it found the channel busy, or sent
    airtime: float  # seconds for which it sent
    control_airtime: float  # the part of that which was signalling, or acknowledged it
    attempts: float  # frames, with retries and without the MAC's acknowledgements
    queued: float


class StationCounters(NamedTuple):
    """One node's unicast to another. The times are ns-3's."""

    sent: float
    failed: float
    last_sent: float
    last_heard: float  # an acknowledgement counts


_RUN, _NODE, _STATION = (
    struct.Struct(f"={len(kind._fields)}d") for kind in (RunCounters, NodeCounters, StationCounters)
)


class Counters:
    def __init__(self, descriptor: int) -> None:
        """Map the counters. Closing them closes `descriptor`."""
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)
        self.count = int(self.run().nodes)

    @classmethod
    def create(cls, nodes: int, epoch: float = 0) -> Self:
        descriptor = os.memfd_create("radio counters")
        os.write(descriptor, _RUN.pack(nodes, epoch, 0, 0))
        os.ftruncate(descriptor, _RUN.size + nodes * (_NODE.size + nodes * _STATION.size))
        return cls(descriptor)

    def close(self) -> None:
        self._memory.close()
        os.close(self.descriptor)

    def run(self) -> RunCounters:
        return RunCounters(*_RUN.unpack_from(self._memory))

    def node(self, node: int) -> NodeCounters:
        return NodeCounters(*_NODE.unpack_from(self._memory, _RUN.size + node * _NODE.size))

    def nodes(self) -> list[NodeCounters]:
        return list(map(self.node, range(self.count)))

    def station(self, node: int, other: int) -> StationCounters:
        place = _RUN.size + self.count * _NODE.size + (node * self.count + other) * _STATION.size
        return StationCounters(*_STATION.unpack_from(self._memory, place))
