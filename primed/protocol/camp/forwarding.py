"""Data on the mesh (VIII). It is broadcast, and whichever copy comes first is passed on."""

from primed.protocol.addresses import Address
from primed.protocol.camp.branches import Branches
from primed.protocol.camp.cores import Cores
from primed.protocol.camp.messages import PUSH, SIMPLEX, Data
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.common import NEVER, RelayQueue
from primed.protocol.common.unbundled import BasicMechanism, SendBuffer
from primed.protocol.contract import Neighbor
from primed.protocol.wire import Cargo

_MAX_SOURCES = 256  # of one group, that a receiver pushes toward


class Forwarding(BasicMechanism[CampParameters]):
    branches: Branches
    cores: Cores

    def __post_init__(self) -> None:
        self._last_sent: dict[Address, float] = {}  # by group
        # For each group that we receive: when we first and last heard each of its sources.
        self._sources: dict[Address, dict[Address, tuple[float, float]]] = {}
        self._buffer = SendBuffer(self.runtime)
        self._relays = RelayQueue[Data](self.runtime, self.runtime.broadcast_data)
        self._relayed = self.runtime.duplicate_filter("relayed_streams", lambda p: p.memory_time)
        self.runtime.on(Data, self._hear)

    def is_source(self, group: Address, now: float) -> bool:
        return now - self._last_sent.get(group, NEVER) < self.parameters.stale_time

    def note_sending(self, group: Address) -> bool:
        """Record that a local program sends to the group. Return whether it has just begun."""
        begun, self._last_sent[group] = not self.is_source(group, self.now), self.now
        return begun

    def lasting_sources(self, group: Address) -> list[Address]:
        """Forget silent sources, and return those that have lasted enough to be worth a route."""
        since, known = self.now - self.parameters.stale_time, self._sources.get(group, {})
        live = self._sources[group] = {a: heard for a, heard in known.items() if heard[1] > since}
        return [a for a, (first, last) in live.items() if last - first >= self.parameters.tick]

    def forget(self, group: Address) -> None:
        self._last_sent.pop(group, None)
        self._sources.pop(group, None)

    def send(self, group: Address, cargo: Cargo) -> None:
        if self._can_send(group) and group not in self._buffer:
            self._transmit(group, cargo)
        else:
            self._buffer.add(group, cargo)

    def release(self, group: Address) -> None:
        for cargo in self._buffer.release(group) if self._can_send(group) else ():
            self._transmit(group, cargo)

    def _can_send(self, group: Address) -> bool:
        joined = any(branch.joined for branch in self.branches.of(group))
        return joined or self.cores.chosen(group) in self.runtime.addresses

    def _transmit(self, group: Address, cargo: Cargo) -> None:
        hops_left = min(2 * self.parameters.horizon, 0xFF)  # to a core, and as far again
        duplex = self.branches.is_duplex(group)
        self.runtime.broadcast_data(Data(self.runtime.address, group, hops_left, cargo, duplex))

    def _hear(self, data: Data, neighbor: Neighbor) -> None:
        runtime, source, group, cargo = self.runtime, data.source, data.destination, data.cargo
        if source in runtime.addresses or group not in self.branches.groups:
            return
        if group in runtime.groups and runtime.accept(source, group, cargo):
            known = self._sources.setdefault(group, {})
            if source in known or (source in runtime.mesh and len(known) < _MAX_SOURCES):
                known[source] = known[source][0] if source in known else self.now, self.now
        self.branches.note_data(data, neighbor)
        needed = data.hops_left and self._is_anchor_for(data, neighbor)
        if needed and self._relayed.add((source, cargo.stream, group), cargo.number, self.now):
            onward = Data(source, group, data.hops_left - 1, cargo, self.branches.is_duplex(group))
            self._relays.add(onward, self.now, batched=True)  # to leave with any that wait already
            runtime.start(runtime.jitter(), self._relay_batch)

    def _is_anchor_for(self, data: Data, neighbor: Neighbor) -> bool:
        """A simplex member passes on only the data of the sources that it serves."""
        anchored = [branch for branch in self.branches.of(data.destination) if branch.dependents]
        if any(branch.purpose == SIMPLEX and neighbor in branch.dependents for branch in anchored):
            return True
        if any(branch.purpose == PUSH and branch.target == data.source for branch in anchored):
            return True
        has_receivers = any(branch.purpose != SIMPLEX for branch in anchored)
        return has_receivers and self.branches.is_duplex(data.destination)

    def _relay_batch(self) -> None:
        for data in self._relays.take_batch()[0]:
            self.runtime.broadcast_data(data)
