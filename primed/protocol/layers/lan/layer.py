"""Any protocol, with LANs: to it, their hosts' groups and packets are this node's own."""

import dataclasses
from collections.abc import Set

from primed.packets import ip
from primed.protocol.addresses import Address, PrefixSet, is_group, text
from primed.protocol.contract import (
    Action,
    Deliver,
    Emit,
    Event,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    LanHeard,
    LansChanged,
    Note,
    PacketCaught,
    Protocol,
    Survey,
    Tick,
)
from primed.protocol.layers.lan.segment import Segment
from primed.protocol.report import LanReport, Report


class Lans:
    def __init__(self, inner: Protocol, joined: Set[Address]) -> None:
        """`joined` has the groups that `inner` has been told of so far."""
        self.inner = inner
        self._programs, self._joined = set(joined), set(joined)
        self._segments: dict[str, Segment] = {}
        self._servers: dict[str, Address | None] = {}  # as we last told of them
        self._carried = PrefixSet(())
        self._static: Set[Address] = frozenset()
        self._actions: list[Action] = []
        self._now = 0.0

    @property
    def flow_interval(self) -> float:
        return self.inner.flow_interval

    def deadline(self) -> float:
        return min([self.inner.deadline(), *(s.deadline() for s in self._segments.values())])

    def report(self, now: float) -> Report:
        lans = [
            LanReport(
                interface=name,
                prefixes=list(map(str, segment.lan.prefixes)),
                address=text(segment.lan.address),
                querier=text(segment.querier.other or segment.lan.address),
                server=text(server) if (server := segment.election.server) else None,
                groups=[text(group) for group in sorted(self._wanted_on(segment))],
            )
            for name, segment in self._segments.items()
        ]
        return dataclasses.replace(self.inner.report(now), lans=lans)

    def handle(self, event: Event, now: float) -> list[Action]:
        self._now = now
        match event:
            case LanHeard(name, packet) if name in self._segments:
                self._hear(self._segments[name], packet)
            case LansChanged():
                self._host(event)
            case GroupJoined(group):
                self._programs.add(group)
                self._join()
            case GroupLeft(group):
                self._programs.discard(group)
                self._join()
            case _:
                self._pass_in(event)
                self._overhear(event)
        for segment in self._segments.values():
            self._take_to_mesh(segment)
        for segment in self._segments.values():
            self._put_on_lan(segment)
        actions, self._actions = self._actions, []
        return actions

    def _overhear(self, event: Event) -> None:
        match event:
            case FrameHeard():
                for segment in self._segments.values():
                    segment.election.hear_mesh(self._now)
            case PacketCaught(group, packet) if is_group(group):
                self._offer(group, packet)
            case Tick() if due := [s for s in self._segments.values() if s.deadline() <= self._now]:
                for segment in due:
                    segment.tick(self._now)
                self._join()

    def _host(self, hosting: LansChanged) -> None:
        self._carried, self._static = PrefixSet(hosting.carried), frozenset(hosting.joins)
        before = {segment.lan: segment for segment in self._segments.values()}
        self._segments = {
            lan.name: before.get(lan) or Segment(lan, self._now) for lan in hosting.lans
        }
        self._servers = {name: self._servers.get(name) for name in self._segments}
        for segment in self._segments.values():
            segment.want_always(hosting.joins)
        self._join()

    def _hear(self, segment: Segment, packet: bytes) -> None:
        header = ip.header(packet)
        if header is None or len(header.source) != len(segment.lan.address):
            return
        groups = len(segment.querier.groups)
        if segment.hear_signalling(packet, header, self._now):
            if len(segment.querier.groups) != groups:
                self._join()
        elif header.hop_limit and header.destination in self._carried:
            segment.carry(packet, header, self._now, to_lan=False)

    def _wanted_on(self, segment: Segment) -> set[Address]:
        return {g for g in (*segment.querier.groups, *self._static) if g in self._carried}

    def _join(self) -> None:
        """Every node of a LAN joins, so that one which takes over is in the mesh already."""
        static = {group for group in self._static if group in self._carried}
        wanted = self._programs.union(static, *map(self._wanted_on, self._segments.values()))
        before, self._joined = self._joined, wanted
        for group in sorted(before - wanted):
            self._pass_in(GroupLeft(group))
        for group in sorted(wanted - before):
            self._pass_in(GroupJoined(group))

    def _pass_in(self, event: Event) -> None:
        actions = self.inner.handle(event, self._now)
        self._actions += actions
        for action in actions:
            if isinstance(action, Deliver):
                self._offer(action.destination, action.packet)

    def _offer(self, group: Address, packet: bytes) -> None:
        for segment in self._segments.values():
            if group in segment.querier.groups or group in self._static:
                header = ip.header(packet)
                if header and header.destination == group and group in self._carried:
                    segment.carry(packet, header, self._now, to_lan=True)

    def _take_to_mesh(self, segment: Segment) -> None:
        if segment.election.wants_survey:
            segment.election.wants_survey = False
            self._pass_in(Survey())
        packets, segment.to_mesh = segment.to_mesh, []
        for packet in packets:
            if header := ip.header(packet):
                group = header.destination
                self._pass_in(PacketCaught(group, packet, header.hop_limit))
                self._offer(group, packet)  # to our other LANs
                if group in self._programs:
                    self._actions.append(Deliver(group, packet))

    def _put_on_lan(self, segment: Segment) -> None:
        name, server = segment.lan.name, segment.election.server
        if server and server != self._servers[name]:
            self._servers[name] = server
            self._actions.append(Note("lan_server", {"interface": name, "server": text(server)}))
        self._actions += [Emit(name, packet) for packet in segment.to_lan]
        segment.to_lan.clear()
