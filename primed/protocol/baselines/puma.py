"""PUMA, the Protocol for Unified Multicasting through Announcements. It has no unicast.

A group's receivers elect the one with the highest address as core, which floods an announcement
each period, with traffic or without. The mesh is every shortest path from a receiver to the core.
A packet from elsewhere goes from parent to parent until it meets the mesh, which floods it.
"""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.baselines.flood import Packet
from primed.protocol.common import RelayQueue
from primed.protocol.common.unbundled import BasicParameters, BasicRouter, BasicRuntime
from primed.protocol.contract import Neighbor, Reject, Setup
from primed.protocol.report import GroupReport
from primed.protocol.wire import U8, U32, Cargo, Record, WireAddress

NUMBER = 4
_GATHER = 1 / 30  # of a period, to hear a round from every neighbour before passing it on
_ACK_TIME = 1 / 3  # of a period, within which a parent must be heard to relay our packet
_CHILD_LIFE, _CORE_LIFE = 2, 3  # periods
_MAX_NEIGHBORS = 256


class Announcement(Record, frozen=True, tag=2):
    destination: WireAddress
    core: WireAddress
    sequence: U32
    distance: U8
    member: bool  # of the mesh
    parent: WireAddress | None = None


class _Entry(NamedTuple):
    latest: Announcement
    heard: float
    first_heard: float  # with that sequence number


class _Group(Struct):
    address: Address
    core: Address
    sequence: int
    renewed: float
    entries: dict[Address, _Entry] = {}  # the connectivity list
    sent: Announcement | None = None  # our latest

    @property
    def parent(self) -> Address | None:
        def rank(neighbor: Address) -> tuple[int, int, float]:
            latest, _, first_heard = self.entries[neighbor]
            return -latest.sequence, latest.distance, first_heard

        return min(self.entries, key=rank, default=None)


class Puma(BasicRouter[BasicParameters]):
    def __init__(self, setup: Setup, parameters: BasicParameters) -> None:
        super().__init__(runtime := BasicRuntime(setup, parameters, NUMBER, [Packet, Announcement]))
        self._groups: dict[Address, _Group] = {}
        self._expired: dict[Address, _Group]  # so that an echo cannot bring a dead core back
        self._expired = runtime.soft_table("expired", lambda old: old.renewed, 2 * _CORE_LIFE)
        self._due: set[Address] = set()  # the groups to announce in the next bundle
        self._awaited: dict[Address, tuple[_Group, Address]] = {}  # parents that are yet to relay
        self._relays = RelayQueue[tuple[_Group, Packet]](runtime, lambda r: self._transmit(*r))
        runtime.on(Packet, self._hear_data)
        runtime.on(Announcement, self._hear_announcement)
        runtime.on_sweep(self._sweep)
        runtime.gauge("destinations", lambda: len(self._groups))

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if not is_group(destination):
            self.runtime.actions.append(Reject(cargo.packet))
        elif group := self._groups.get(destination):
            hops_left = self.parameters.horizon - 1
            self._transmit(group, Packet(self.runtime.address, destination, hops_left, cargo))

    def membership_changed(self, group: Address) -> None:
        known = self._groups.get(group)
        if group in self.runtime.groups and (known is None or self._is_core(known)):
            self._become_core(group)
        elif known:
            self._announce_any_change(known)

    def describe_groups(self, now: float) -> Iterator[GroupReport]:
        for address, group in sorted(self._groups.items()):
            member, children = address in self.runtime.groups, self._children(group, now)
            yield GroupReport(
                text(address),
                member=member,
                relay=bool(children),
                core=text(group.core),
                next_hop=text(group.sent.parent) if group.sent and group.sent.parent else None,
                distance=group.sent.distance if group.sent else None,
                children=list(map(text, sorted(children))),
                enclave="inside" if children or member else "outside",
            )

    def _is_core(self, group: _Group) -> bool:
        return group.core in self.runtime.addresses

    def _become_core(self, address: Address) -> None:
        if self.runtime.has_room(self._groups, address):
            last = self._groups.get(address) or self._expired.get(address)
            sequence = last.sequence if last and self._is_core(last) else 0
            self._groups[address] = _Group(address, self.runtime.address, sequence, self.now)
            self.runtime.cancel(self._start_round, address)
            self._start_round(address)

    def _start_round(self, address: Address) -> None:
        group = self._groups.get(address)
        if group and self._is_core(group) and address in self.runtime.groups:
            group.sequence, group.renewed = group.sequence + 1, self.now
            self._announce(group)
            self.runtime.start(self.parameters.period, self._start_round, address)

    def _hear_announcement(self, heard: Announcement, _: Neighbor, sender: Address) -> None:
        address, group = heard.destination, self._groups.get(heard.destination)
        ours, dead = heard.core in self.runtime.addresses, self._expired.get(address)
        is_echo = dead and dead.core == heard.core and heard.sequence <= dead.sequence
        if is_echo or not is_group(address):
            return
        if not ours and (group is None or heard.core > group.core):
            if not self.runtime.has_room(self._groups, address):
                return
            group = self._groups[address] = _Group(address, heard.core, -1, self.now)
        if group is None or heard.core != group.core:
            return
        before = group.entries.get(sender)
        if before and before.latest.sequence > heard.sequence:
            return
        if before and before.latest.sequence == heard.sequence:
            group.entries[sender] = _Entry(heard, self.now, before.first_heard)
        elif before or len(group.entries) < _MAX_NEIGHBORS:
            group.entries[sender] = _Entry(heard, self.now, self.now)
        if heard.sequence > group.sequence and not ours:
            group.sequence, group.renewed = heard.sequence, self.now
            self._announce(group, _GATHER * self.parameters.period)
        else:
            self._announce_any_change(group)

    def _distance(self, group: _Group) -> int | None:
        if self._is_core(group):
            return 0
        return group.entries[parent].latest.distance + 1 if (parent := group.parent) else None

    def _children(self, group: _Group, now: float) -> list[Address]:
        distance, since = self._distance(group), now - _CHILD_LIFE * self.parameters.period
        return [
            neighbor
            for neighbor, (its, heard, _) in group.entries.items()
            if its.member and distance is not None and its.distance > distance and heard > since
        ]

    def _in_mesh(self, group: _Group) -> bool:
        return group.address in self.runtime.groups or bool(self._children(group, self.now))

    def _announce_any_change(self, group: _Group) -> None:
        if group.sent and group.sent.member != self._in_mesh(group):
            self._announce(group, _GATHER * self.parameters.period)

    def _announce(self, group: _Group, delay: float = 0.0) -> None:
        self._due.add(group.address)
        self.runtime.start(delay + self.runtime.jitter(), self._send_bundle)

    def _send_bundle(self) -> None:
        due, self._due, bundle = self._due, set(), []
        since = self.now - _CORE_LIFE * self.parameters.period
        for group in (self._groups[address] for address in sorted(due) if address in self._groups):
            group.entries = {n: entry for n, entry in group.entries.items() if entry.heard > since}
            distance = self._distance(group)
            if distance is not None and distance < self.parameters.horizon:
                place = distance, self._in_mesh(group), group.parent if distance else None
                group.sent = Announcement(group.address, group.core, group.sequence, *place)
                bundle.append(group.sent)
        if bundle:
            self.runtime.broadcast(*bundle)

    def _hear_data(self, packet: Packet, _: Neighbor, sender: Address) -> None:
        runtime, address = self.runtime, packet.destination
        if (group := self._groups.get(address)) is None:
            return
        if group.sent and sender == group.sent.parent and self._awaited.pop(address, None):
            runtime.cancel(self._lose_parent, address)
        entry = group.entries.get(sender)
        from_child = entry and entry.latest.parent in runtime.addresses
        in_mesh = address in runtime.groups or (group.sent and group.sent.member)
        new = (from_child or in_mesh) and runtime.accept(packet.source, address, packet.cargo)
        if new and packet.hops_left and not runtime.is_full():
            self._relays.add((group, packet.onward()), self.now + runtime.jitter())

    def _transmit(self, group: _Group, packet: Packet) -> None:
        """Outside the mesh, hearing our parent relay the packet is its acknowledgement."""
        self.runtime.broadcast_data(packet)
        parent = group.sent.parent if group.sent and not group.sent.member else None
        wait = _ACK_TIME * self.parameters.period
        if parent and self.runtime.start(wait, self._lose_parent, group.address):
            self._awaited[group.address] = group, parent

    def _lose_parent(self, address: Address) -> None:
        group, parent = self._awaited.pop(address)
        if group.entries.pop(parent, None):
            self._announce(group)

    def _sweep(self) -> int:
        since = self.now - _CORE_LIFE * self.parameters.period
        for address, group in list(self._groups.items()):
            if group.renewed < since:  # the core has left, or the network has split
                self._expired[address] = self._groups.pop(address)
                self.membership_changed(address)
            else:
                self._announce_any_change(group)
        return len(self._groups) + len(self._expired)
