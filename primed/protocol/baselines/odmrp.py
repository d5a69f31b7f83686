"""ODMRP, the On-Demand Multicast Routing Protocol.

Once a period, each source floods a query with a packet inside. Members reply toward it, and every
node that a reply names joins the forwarding group, which floods the group's data for three periods.
A host is a group of one. The counter scheme, which was published for ODMRP, is a setting.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.baselines.flood import Packet
from primed.protocol.common.link_durations import FEW, LinkDurations
from primed.protocol.common.skeleton import BaseParameters, Skeleton
from primed.protocol.contract import Channel, Neighbor, Setup
from primed.protocol.report import GroupReport
from primed.protocol.wire import U8, Cargo, Record, WireAddress

NUMBER = 3
_LIFETIME = 3  # periods, of a forwarding flag and of a route to a source
_MAX_NEIGHBORS = 256


class OdmrpParameters(BaseParameters, frozen=True):
    reply_tries: Annotated[int, Meta(ge=1, le=16)] = 3
    reply_wait: Annotated[float, Meta(ge=0.001, le=10)] = 0.2
    suppression: Literal["off", "fixed", "adaptive"] = "off"
    suppression_count: Annotated[int, Meta(ge=2, le=16)] = 3


class Query(Record, frozen=True, tag=2):
    """A join query. Its cargo's stream and number name it."""

    source: WireAddress
    destination: WireAddress
    hops_left: U8
    cargo: Cargo


class Reply(Record, frozen=True, tag=3):
    """One entry of a join reply. Hearing the next hop's own acknowledges it."""

    source: WireAddress
    destination: WireAddress
    number: Annotated[int, Meta(ge=0)]  # the query's
    next_hop: WireAddress | None = None  # None from the source, which has only to acknowledge


@dataclass(slots=True)
class _Upstream:
    """The way back to one source of one group, by its latest query."""

    number: int
    next_hop: Address | None
    heard: float
    replied: bool = False
    acknowledged: bool = False


@dataclass(slots=True)
class _Relay:
    packet: Packet
    copies: int = 1


class Odmrp(Skeleton[OdmrpParameters]):
    def __init__(self, setup: Setup, parameters: OdmrpParameters) -> None:
        super().__init__(setup, parameters, NUMBER, [Packet, Query, Reply])
        self._upstreams: dict[tuple[Address, Address], _Upstream] = {}  # by source and group
        self._forwarding: dict[Address, float] = {}  # by group: when a reply last named us
        self._replies: list[Reply] = []
        self._relays: dict[tuple[Address, int, int], _Relay] = {}
        self._durations, self._adapted = LinkDurations(), FEW

    def originate(self, destination: Address, cargo: Cargo) -> None:
        key, hops_left = (self.address, destination), self.parameters.horizon - 1
        last = self._upstreams.get(key)
        if last and self.now - last.heard < self.parameters.period:
            self.broadcast(Packet(*key, hops_left, cargo), channel=Channel.DATA)
        elif self.has_room(self._upstreams, key):
            self._upstreams[key] = _Upstream(cargo.number, None, self.now)
            self.broadcast(Query(*key, hops_left, cargo))

    def hear(self, neighbor: Neighbor, sender: Address, message: Packet | Query | Reply) -> None:
        match message:
            case Packet():
                self._hear_data(neighbor, message)
            case Query():
                self._hear_query(sender, message)
            case Reply():
                self._hear_reply(sender, message)

    def membership_changed(self, group: Address) -> None:
        """State is soft: the next query finds a new member, and an old one just stops replying."""

    def sweep(self) -> int:
        since = self.now - _LIFETIME * self.parameters.period
        self._upstreams = {key: way for key, way in self._upstreams.items() if way.heard > since}
        self._forwarding = {group: at for group, at in self._forwarding.items() if at > since}
        self._adapted = self._durations.copies_enough(self.now)
        return len(self._upstreams) + len(self._forwarding) + len(self._durations)

    def tables(self) -> dict[str, int]:
        return {"sources": len(self._upstreams), "forwarding": len(self._forwarding)}

    def groups(self, now: float) -> list[GroupReport]:
        sending = {group for source, group in self._upstreams if source == self.address}
        return [
            GroupReport(
                text(group),
                member=group in self.joined,
                source=group in sending,
                relay=self._forwards(group, now),
                core=None,
                next_hop=None,
                distance=None,
                children=[],
                enclave="inside",
            )
            for group in sorted(filter(is_group, {*self.joined, *self._forwarding, *sending}))
        ]

    def _forwards(self, group: Address, now: float) -> bool:
        named = self._forwarding.get(group)
        return named is not None and now - named < _LIFETIME * self.parameters.period

    def _hear_query(self, sender: Address, query: Query) -> None:
        key, cargo = (query.source, query.destination), query.cargo
        if not (self.take(*key, cargo) and self.has_room(self._upstreams, key)):
            return
        self._upstreams[key] = _Upstream(cargo.number, sender, self.now)
        if query.hops_left and query.destination not in self.addresses:
            onward = replace(query, hops_left=query.hops_left - 1)
            self.after(self.jitter(), (key, cargo.number), partial(self.broadcast, onward))
        if self.wants(query.destination):
            self._reply(key)

    def _hear_reply(self, sender: Address, reply: Reply) -> None:
        key = reply.source, reply.destination
        upstream = self._upstreams.get(key)
        if upstream is None:
            return
        upstream.acknowledged |= (sender, reply.number) == (upstream.next_hop, upstream.number)
        if reply.next_hop in self.addresses:
            if reply.source not in self.addresses:
                self._forwarding[reply.destination] = self.now
            self._reply(key)

    def _reply(self, key: tuple[Address, Address]) -> None:
        upstream = self._upstreams[key]
        if not upstream.replied:
            upstream.replied = True
            self._try(key, upstream, self.parameters.reply_tries if upstream.next_hop else 1)

    def _try(self, key: tuple[Address, Address], upstream: _Upstream, tries: int) -> None:
        self._replies.append(Reply(*key, upstream.number, upstream.next_hop))
        self.after(self.parameters.jitter + self.jitter(), "replies", self._send_replies)

        def again() -> None:
            if not upstream.acknowledged:
                self._try(key, upstream, tries - 1)

        if tries > 1:
            self.after(self.parameters.reply_wait, ("again", key, upstream.number), again)

    def _send_replies(self) -> None:
        replies, self._replies = self._replies, []
        self.broadcast(*replies)

    def _hear_data(self, neighbor: Neighbor, packet: Packet) -> None:
        key = packet.source, packet.cargo.stream, packet.cargo.number
        if self.parameters.suppression == "adaptive":
            self._durations.heard(neighbor, self.now, _MAX_NEIGHBORS)
        if relay := self._relays.get(key):
            relay.copies += 1
        elif (
            self.take(packet.source, packet.destination, packet.cargo)
            and packet.hops_left
            and self._forwards(packet.destination, self.now)
            and self.has_room(self._relays, key)
            and self.after(self.jitter(), key, partial(self._relay, key))
        ):
            self._relays[key] = _Relay(replace(packet, hops_left=packet.hops_left - 1))

    def _relay(self, key: tuple[Address, int, int]) -> None:
        relay, suppression = self._relays.pop(key), self.parameters.suppression
        enough = self._adapted if suppression == "adaptive" else self.parameters.suppression_count
        if suppression == "off" or relay.copies < enough:
            self.broadcast(relay.packet, channel=Channel.DATA)
        else:
            self.counters["relays_suppressed"] += 1
