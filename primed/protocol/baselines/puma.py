"""PUMA, the Protocol for Unified Multicasting through Announcements. It has no unicast.

A group's receivers elect the one with the highest address as core, which floods an announcement
each period, with traffic or without. The mesh is every shortest path from a receiver to the core.
A packet from elsewhere goes from parent to parent until it meets the mesh, which floods it.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.baselines.flood import Packet
from primed.protocol.common.skeleton import BaseParameters, Skeleton
from primed.protocol.contract import Channel, Neighbor, Reject, Setup
from primed.protocol.report import GroupReport
from primed.protocol.wire import U8, U32, Cargo, Record, WireAddress

NUMBER = 4
_GATHER = 1 / 30  # of a period, to hear a round from every neighbour before passing it on
_ACKNOWLEDGED = 1 / 3  # within which a parent must be heard to relay
_CHILD_LIFE, _CORE_LIFE = 2, 3  # periods
_MAX_NEIGHBORS = 256


class PumaParameters(BaseParameters, frozen=True):
    pass


class Announcement(Record, frozen=True, tag=2):
    destination: WireAddress
    core: WireAddress
    sequence: U32
    distance: U8
    member: bool  # of the mesh
    parent: WireAddress | None = None


class _Entry(NamedTuple):
    said: Announcement
    heard: float
    first_heard: float  # in that round


@dataclass(slots=True)
class _Group:
    address: Address
    core: Address
    sequence: int
    renewed: float
    entries: dict[Address, _Entry] = field(default_factory=dict)  # the connectivity list
    said: Announcement | None = None

    @property
    def parent(self) -> Address | None:
        def rank(neighbor: Address) -> tuple[int, int, float]:
            said, _, first_heard = self.entries[neighbor]
            return -said.sequence, said.distance, first_heard

        return min(self.entries, key=rank, default=None)


class Puma(Skeleton[PumaParameters]):
    def __init__(self, setup: Setup, parameters: PumaParameters) -> None:
        super().__init__(setup, parameters, NUMBER, [Packet, Announcement])
        self._groups: dict[Address, _Group] = {}
        self._due: set[Address] = set()
        self._expired: dict[Address, _Group] = {}  # so that an echo cannot bring a dead core back

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if not is_group(destination):
            self.actions.append(Reject(cargo.packet))
        elif group := self._groups.get(destination):
            hops_left = self.parameters.horizon - 1
            self._transmit(group, Packet(self.address, destination, hops_left, cargo))

    def hear(self, neighbor: Neighbor, sender: Address, message: Packet | Announcement) -> None:
        if isinstance(message, Packet):
            self._hear_data(sender, message)
        elif is_group(message.destination):
            self._hear_announcement(sender, message)

    def membership_changed(self, group: Address) -> None:
        known = self._groups.get(group)
        if group in self.joined and (known is None or known.core in self.addresses):
            self._stand(group)
        elif known:
            self._announce_any_change(known)

    def sweep(self) -> int:
        since = self.now - _CORE_LIFE * self.parameters.period
        long_since = since - _CORE_LIFE * self.parameters.period
        self._expired = {a: old for a, old in self._expired.items() if old.renewed > long_since}
        for address, group in list(self._groups.items()):
            if group.renewed < since:  # the core has left, or the network has split
                self._expired[address] = self._groups.pop(address)
                self.membership_changed(address)
            else:
                self._announce_any_change(group)
        return len(self._groups) + len(self._expired)

    def tables(self) -> dict[str, int]:
        return {"destinations": len(self._groups), "expired": len(self._expired)}

    def groups(self, now: float) -> list[GroupReport]:
        return [
            GroupReport(
                text(address),
                member=address in self.joined,
                source=False,
                relay=bool(children := self._children(group, now)),
                core=text(group.core),
                next_hop=text(group.said.parent) if group.said and group.said.parent else None,
                distance=group.said.distance if group.said else None,
                children=list(map(text, sorted(children))),
                enclave="inside" if children or address in self.joined else "outside",
            )
            for address, group in sorted(self._groups.items())
        ]

    def _stand(self, address: Address) -> None:
        if self.has_room(self._groups, address):
            last = self._groups.get(address) or self._expired.get(address)
            sequence = last.sequence if last and last.core in self.addresses else 0
            group = self._groups[address] = _Group(address, self.address, sequence, self.now)
            self.cancel(("round", address))
            self._issue(group)

    def _issue(self, group: _Group) -> None:
        if self._groups.get(group.address) is group and group.address in self.joined:
            group.sequence, group.renewed = group.sequence + 1, self.now
            self._announce(group, self.jitter())
            self.after(
                self.parameters.period, ("round", group.address), partial(self._issue, group)
            )

    def _hear_announcement(self, sender: Address, said: Announcement) -> None:
        address, group = said.destination, self._groups.get(said.destination)
        ours, dead = said.core in self.addresses, self._expired.get(address)
        if dead and dead.core == said.core and said.sequence <= dead.sequence:
            return
        if not ours and (group is None or said.core > group.core):
            if not self.has_room(self._groups, address):
                return
            group = self._groups[address] = _Group(address, said.core, -1, self.now)
        if group is None or said.core != group.core:
            return
        before = group.entries.get(sender)
        if before and before.said.sequence > said.sequence:
            return
        if before or len(group.entries) < _MAX_NEIGHBORS:
            first = (
                before.first_heard if before and before.said.sequence == said.sequence else self.now
            )
            group.entries[sender] = _Entry(said, self.now, first)
        if said.sequence > group.sequence and not ours:
            group.sequence, group.renewed = said.sequence, self.now
            self._announce(group, _GATHER * self.parameters.period + self.jitter())
        else:
            self._announce_any_change(group)

    def _distance(self, group: _Group) -> int | None:
        if group.core in self.addresses:
            return 0
        return group.entries[parent].said.distance + 1 if (parent := group.parent) else None

    def _children(self, group: _Group, now: float) -> list[Address]:
        distance, since = self._distance(group), now - _CHILD_LIFE * self.parameters.period
        return [
            neighbor
            for neighbor, (said, heard, _) in group.entries.items()
            if said.member and distance is not None and said.distance > distance and heard > since
        ]

    def _in_mesh(self, group: _Group) -> bool:
        return group.address in self.joined or bool(self._children(group, self.now))

    def _announce_any_change(self, group: _Group) -> None:
        if group.said and group.said.member != self._in_mesh(group):
            self._announce(group, _GATHER * self.parameters.period + self.jitter())

    def _announce(self, group: _Group, delay: float) -> None:
        self._due.add(group.address)
        self.after(delay, "bundle", self._send_bundle)

    def _send_bundle(self) -> None:
        due, self._due, bundle = self._due, set(), []
        for group in (self._groups[address] for address in sorted(due) if address in self._groups):
            since = self.now - _CORE_LIFE * self.parameters.period
            group.entries = {n: entry for n, entry in group.entries.items() if entry.heard > since}
            distance = self._distance(group)
            if distance is not None and distance < self.parameters.horizon:
                role = self._in_mesh(group), group.parent if distance else None
                group.said = Announcement(
                    group.address, group.core, group.sequence, distance, *role
                )
                bundle.append(group.said)
        if bundle:
            self.broadcast(*bundle)

    def _hear_data(self, sender: Address, packet: Packet) -> None:
        group = self._groups.get(packet.destination)
        if group and group.said and sender == group.said.parent:
            self.cancel(("parent", group.address))
        if group is None:
            return
        entry = group.entries.get(sender)
        chosen = entry and entry.said.parent in self.addresses
        in_mesh = group.address in self.joined or (group.said and group.said.member)
        new = (chosen or in_mesh) and self.take(packet.source, group.address, packet.cargo)
        if new and packet.hops_left:
            onward = replace(packet, hops_left=packet.hops_left - 1)
            key = packet.source, packet.cargo.stream, packet.cargo.number
            self.after(self.jitter(), key, partial(self._transmit, group, onward))

    def _transmit(self, group: _Group, packet: Packet) -> None:
        self.broadcast(packet, channel=Channel.DATA)
        if group.said and group.said.parent and not group.said.member:
            lost = partial(self._lose_parent, group, group.said.parent)
            self.after(_ACKNOWLEDGED * self.parameters.period, ("parent", group.address), lost)

    def _lose_parent(self, group: _Group, parent: Address) -> None:
        if group.entries.pop(parent, None):
            self._announce(group, self.jitter())
