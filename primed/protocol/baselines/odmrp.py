"""ODMRP, the On-Demand Multicast Routing Protocol.

Once a period, each source floods a query with a packet inside. Members reply toward it, and every
node that a reply names joins the forwarding group, which floods the group's data for three periods.
A host is a group of one. The counter scheme, which was published for ODMRP, is a setting.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.baselines.flood import Packet
from primed.protocol.common import NEVER, CounterScheme, Prober, RelayQueue
from primed.protocol.common.unbundled import BasicParameters, BasicRouter, BasicRuntime
from primed.protocol.contract import Neighbor, Setup
from primed.protocol.report import GroupReport
from primed.protocol.wire import U8, Cargo, Record, WireAddress

NUMBER = 3
_LIFETIME = 3  # periods, of a forwarding flag and of a route to a source
_MAX_NEIGHBORS = 256


class OdmrpParameters(BasicParameters, frozen=True):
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
    """One entry of a join reply. It is acknowledged when the next hop is heard to send its own."""

    source: WireAddress
    destination: WireAddress
    number: Annotated[int, Meta(ge=0)]  # the query's
    next_hop: WireAddress | None = None  # None from the source, which has only to acknowledge


class _Route(Struct, eq=False):
    """The route back to one source of one group, as its latest query showed it."""

    reply: Reply  # that we send along it, if we are a member or a forwarder
    heard: float
    replied: bool = False
    acknowledged: bool = False


class Odmrp(BasicRouter[OdmrpParameters]):
    def __init__(self, setup: Setup, parameters: OdmrpParameters) -> None:
        super().__init__(runtime := BasicRuntime(setup, parameters, NUMBER, [Packet, Query, Reply]))
        self._routes: dict[tuple[Address, Address], _Route]  # by source and group
        self._routes = runtime.soft_table("sources", lambda route: route.heard, _LIFETIME)
        self._forwarding: dict[Address, float]  # by group: when a reply last named us
        self._forwarding = runtime.soft_table("forwarding", lambda named: named, _LIFETIME)
        self._replies: list[Reply] = []  # that will share the next frame
        self._retries = Prober(runtime, self._queue_reply, self._tries_allowed, lambda _: None)
        self._relays = RelayQueue[Packet](runtime, runtime.broadcast_data)
        self._scheme = CounterScheme(runtime)
        runtime.on(Packet, self._hear_data)
        runtime.on(Query, self._hear_query)
        runtime.on(Reply, self._hear_reply)

    def originate(self, destination: Address, cargo: Cargo) -> None:
        key, hops_left = (self.runtime.address, destination), self.parameters.horizon - 1
        last = self._routes.get(key)
        if last and self.now - last.heard < self.parameters.period:
            self.runtime.broadcast_data(Packet(*key, hops_left, cargo))
        elif self.runtime.has_room(self._routes, key):
            self._routes[key] = _Route(Reply(*key, cargo.number), self.now)
            self.runtime.broadcast(Query(*key, hops_left, cargo))

    def describe_groups(self, now: float) -> Iterator[GroupReport]:
        sending = {group for source, group in self._routes if source == self.runtime.address}
        for group in sorted(filter(is_group, {*self.runtime.groups, *self._forwarding, *sending})):
            member, relay = group in self.runtime.groups, self._forwards(group, now)
            yield GroupReport(text(group), member=member, source=group in sending, relay=relay)

    def _hear_query(self, query: Query, _: Neighbor, sender: Address) -> None:
        runtime, key = self.runtime, (query.source, query.destination)
        if runtime.accept(*key, query.cargo) and runtime.has_room(self._routes, key):
            route = self._routes[key] = _Route(Reply(*key, query.cargo.number, sender), self.now)
            if query.hops_left and query.destination not in runtime.addresses:
                runtime.broadcast_soon(replace(query, hops_left=query.hops_left - 1))
            if runtime.is_receiver(query.destination):
                self._reply(route)

    def _hear_reply(self, reply: Reply, _: Neighbor, sender: Address) -> None:
        if (route := self._routes.get((reply.source, reply.destination))) is None:
            return
        route.acknowledged |= sender == route.reply.next_hop and reply.number == route.reply.number
        if reply.next_hop in self.runtime.addresses:
            if reply.source not in self.runtime.addresses:
                self._forwarding[reply.destination] = self.now
            self._reply(route)

    def _reply(self, route: _Route) -> None:
        if not route.replied:
            route.replied = True
            if route.reply.next_hop and not self.runtime.is_full():
                self._retries.start(route)
            else:
                self._queue_reply(route)

    def _tries_allowed(self, route: _Route) -> int:
        return 0 if route.acknowledged else self.parameters.reply_tries

    def _queue_reply(self, route: _Route, attempt: int = 1) -> float:
        self._replies.append(route.reply)
        self.runtime.start(self.parameters.jitter + self.runtime.jitter(), self._send_replies)
        return self.parameters.reply_wait

    def _send_replies(self) -> None:
        replies, self._replies = self._replies, []
        self.runtime.broadcast(*replies)

    def _hear_data(self, packet: Packet, neighbor: Neighbor, _: Address) -> None:
        runtime, name = self.runtime, (packet.source, packet.cargo.stream, packet.cargo.number)
        self._scheme.heard(neighbor, _MAX_NEIGHBORS)
        if (
            not self._relays.hear_copy(name)
            and runtime.accept(packet.source, packet.destination, packet.cargo)
            and packet.hops_left
            and self._forwards(packet.destination, self.now)
            and runtime.has_room(self._relays, name)
            and not runtime.is_full()
        ):
            due = self.now + runtime.jitter()
            self._relays.add(packet.onward(), due, name, enough=self._scheme.copies_enough)

    def _forwards(self, group: Address, now: float) -> bool:
        return now - self._forwarding.get(group, NEVER) < _LIFETIME * self.parameters.period
