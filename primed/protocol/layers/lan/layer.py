"""Any protocol, with LANs: to it, their hosts' groups and packets are this node's own."""

from collections.abc import Set

from msgspec.structs import replace

from primed.packets import ip
from primed.protocol import contract
from primed.protocol.addresses import Address, PrefixSet, is_group, text
from primed.protocol.common.leases import Lease
from primed.protocol.contract import Deliver, GroupJoined, GroupLeft, LansChanged, PacketCaught
from primed.protocol.layers.base import Layer
from primed.protocol.layers.lan.segment import Segment
from primed.protocol.report import LanReport, Report


class LanLayer(Layer):
    def __init__(self, inner: contract.Protocol, joined: Set[Address]) -> None:
        """`joined` has the groups that `inner` has been told of so far."""
        super().__init__(inner)
        self._programs, self._joined = set(joined), set(joined)
        self._segments: dict[str, Segment] = {}
        self._servers: dict[str, Address | None] = {}  # as we last logged them
        self._carried = PrefixSet(())
        self._static: Set[Address] = frozenset()
        self.on(Deliver, lambda delivery: self._offer(delivery.destination, delivery.packet))
        self.on(Lease, self._check_lease)

    def deadline(self) -> float:
        return min([super().deadline(), *(s.deadline() for s in self._segments.values())])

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
        return replace(super().report(now), lans=lans)

    def receive(self, event: contract.Event) -> None:
        for segment in self._segments.values():
            segment.now = self.now
        match event:
            case contract.LanHeard(name, packet) if name in self._segments:
                self._hear(self._segments[name], packet)
            case LansChanged():
                self._configure(event)
            case GroupJoined(group):
                self._programs.add(group)
                self._update_groups()
            case GroupLeft(group):
                self._programs.discard(group)
                self._update_groups()
            case _:
                self.pass_down(event)
                self._observe(event)
        for segment in self._segments.values():
            self._take_to_mesh(segment)
        for segment in self._segments.values():
            self._put_on_lan(segment)

    def _observe(self, event: contract.Event) -> None:
        segments = self._segments.values()
        match event:
            case contract.FrameHeard():
                for segment in segments:
                    segment.election.hear_mesh(self.now)
            case PacketCaught(group, packet) if is_group(group):
                self._offer(group, packet)
            case contract.Tick() if due := [s for s in segments if s.deadline() <= self.now]:
                for segment in due:
                    segment.dispatch(event)
                self._update_groups()

    def _configure(self, settings: LansChanged) -> None:
        self._carried, self._static = PrefixSet(settings.carried), frozenset(settings.joins)
        before = {segment.lan: segment for segment in self._segments.values()}
        self._segments = {
            lan.name: before.get(lan) or Segment(lan, self.now) for lan in settings.lans
        }
        self._servers = {name: self._servers.get(name) for name in self._segments}
        for segment in self._segments.values():
            segment.want_always(settings.joins)
        self._update_groups()

    def _hear(self, segment: Segment, packet: bytes) -> None:
        header = ip.header(packet)
        if header is None or len(header.source) != len(segment.lan.address):
            return
        groups = len(segment.querier.groups)
        if segment.hear_signalling(packet, header):
            if len(segment.querier.groups) != groups:
                self._update_groups()
        elif header.hop_limit and header.destination in self._carried:
            segment.carry(packet, header, to_lan=False)

    def _wanted_on(self, segment: Segment) -> set[Address]:
        return {g for g in (*segment.querier.groups, *self._static) if g in self._carried}

    def _update_groups(self) -> None:
        """Every node of a LAN joins, so that one which takes over is in the mesh already."""
        static = {group for group in self._static if group in self._carried}
        wanted = self._programs.union(static, *map(self._wanted_on, self._segments.values()))
        before, self._joined = self._joined, wanted
        for group in sorted(before - wanted):
            self.pass_down(GroupLeft(group))
        for group in sorted(wanted - before):
            self.pass_down(GroupJoined(group))

    def _offer(self, group: Address, packet: bytes) -> None:
        for segment in self._segments.values():
            if group in segment.querier.groups or group in self._static:
                header = ip.header(packet)
                if header and header.destination == group and group in self._carried:
                    segment.carry(packet, header, to_lan=True)

    def _check_lease(self, lease: Lease) -> None:
        """We need each packet that a LAN wants."""
        group = lease.destination
        if any(group in s.querier.groups or group in self._static for s in self._segments.values()):
            self.actions.remove(lease)

    def _take_to_mesh(self, segment: Segment) -> None:
        if segment.election.wants_survey:
            segment.election.wants_survey = False
            self.pass_down(contract.Survey())
        packets, segment.to_mesh = segment.to_mesh, []
        for packet in packets:
            if header := ip.header(packet):
                group = header.destination
                self.pass_down(PacketCaught(group, packet, header.hop_limit))
                self._offer(group, packet)  # to our other LANs
                if group in self._programs:
                    self.actions.append(Deliver(group, packet))

    def _put_on_lan(self, segment: Segment) -> None:
        name, server = segment.lan.name, segment.election.server
        if server and server != self._servers[name]:
            self._servers[name] = server
            self.note("lan_server", interface=name, server=text(server))
        self.actions += [contract.Emit(name, packet) for packet in segment.to_lan]
        segment.to_lan.clear()
