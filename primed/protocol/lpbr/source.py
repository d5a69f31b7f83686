"""A source's part: keeping a path to each receiver, and flooding only when no reply brings one."""

import math
from collections.abc import Iterator

from msgspec import Struct

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.common import NEVER
from primed.protocol.common.unbundled import MEMORY, BasicMechanism, SendBuffer
from primed.protocol.lpbr import geometry
from primed.protocol.lpbr.discovery import Discovery
from primed.protocol.lpbr.forwarding import Forwarding
from primed.protocol.lpbr.links import Links
from primed.protocol.lpbr.messages import Call, Data, Error, Path, Reply, Tree
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.lpbr.receiver import MAX_PATHS
from primed.protocol.report import RouteReport
from primed.protocol.wire import Cargo

_MAX_RECEIVERS = 256
_FIRST_PAUSE = 0.5  # seconds after a flood. Each further pause is twice as long
_GROUP_TRIES = 6  # floods for a receiver that has gone, while others are served
_REPEATS = (1.0, 3.0)  # seconds between a new group's first floods, in case one misses a receiver
_LONGEST_GAP = 10.0  # seconds. Packets that are further apart do not count as a stream
_DECAY = 0.9  # of the remembered gap, with each packet


class _Receiver(Struct):
    batch: int
    paths: list[Path]  # shortest first. There are several only in LPBR-M
    predicts: bool
    waits_until: float = NEVER  # it predicts nothing before then, so that we can try spare paths


class _Flow(Struct, eq=False):
    destination: Address
    receivers: dict[Address, _Receiver] = {}
    awaited: set[Address] = set()  # receivers to which we have no path
    tree: Tree = ()
    last_sent: float = NEVER
    gap: float = 0.0  # the longest recent time between packets
    flooded: float = NEVER
    floods: int = 0  # since we last had a path to every receiver
    repeats: int = 0  # see `_REPEATS`
    next_flood: float = math.inf
    acquisition: float = 0.0  # the time from a flood to its replies


class Source(BasicMechanism[LpbrParameters]):
    links: Links
    discovery: Discovery
    forwarding: Forwarding

    def __post_init__(self) -> None:
        self._flows: dict[Address, _Flow] = {}
        self._buffer = SendBuffer(self.runtime)
        self.runtime.on_sweep(self._sweep)
        self.runtime.gauge("destinations", self._flows.__len__)

    def send(self, destination: Address, cargo: Cargo) -> None:
        if not self.runtime.has_room(self._flows, destination):
            return
        flow = self._flows.setdefault(destination, _Flow(destination))
        # The chapter's source knows when it will send again. We go by what the program has done.
        interval, flow.last_sent = self.now - flow.last_sent, self.now
        flow.gap = max(interval, _DECAY * flow.gap) if interval < _LONGEST_GAP else 0.0
        if flow.tree and destination not in self._buffer:
            self._transmit(flow, cargo)
        else:
            self._buffer.add(destination, cargo)
        if flow.next_flood < math.inf:
            return
        age, group = self.now - flow.flooded, is_group(destination)
        if not flow.tree or (group and age >= self.parameters.refresh):
            self._flood(flow)
        elif group and flow.repeats < len(_REPEATS) and age >= _REPEATS[flow.repeats]:
            flow.repeats += 1
            flow.floods = 1  # it counts as a retry, and not as a new discovery
            self._flood(flow)

    def hear_reply(self, reply: Reply) -> None:
        flow, address = self._flows.get(reply.destination), reply.path[0]
        if flow is None or len(reply.path) < 2:
            return
        if not is_group(flow.destination):
            flow.awaited.clear()
            flow.receivers = {a: known for a, known in flow.receivers.items() if a == address}
        known = flow.receivers.get(address)
        if known is None and len(flow.receivers) >= _MAX_RECEIVERS:
            self.runtime.refuse("destinations_refused", "receivers")
            return
        if known is None or known.batch != reply.batch:
            known = flow.receivers[address] = _Receiver(reply.batch, [], reply.predicts)
            self.runtime.counters["predicted_paths"] += reply.predicted
        path = self.runtime.address, *reply.path[-2::-1]
        known.paths = sorted([*known.paths, path], key=len)[:MAX_PATHS]
        if not reply.predicted:
            flow.acquisition = min(self.now - flow.flooded, _FIRST_PAUSE)
        flow.awaited.discard(address)
        self._rebuild_tree(flow)
        if not flow.awaited:
            self.runtime.cancel(self._pause_ended, flow)
            flow.next_flood, flow.floods = math.inf, 0
        # 4.3: a group's farther receivers get twice the time that this reply took.
        wait = 2 * flow.acquisition if is_group(flow.destination) and not reply.predicted else 0
        self.runtime.start(wait, self._release, flow)

    def hear_error(self, error: Error) -> None:
        if flow := self._flows.get(error.destination):
            if error.lost is None:
                flow.receivers.pop(error.path[0], None)
            else:
                self._lose_link(flow, error.path[0], error.lost)
            self._rebuild_tree(flow)

    def hear_call(self, call: Call) -> None:
        flow = self._flows.get(call.destination)
        if flow and call.source not in flow.receivers and len(flow.awaited) < _MAX_RECEIVERS:
            flow.awaited.add(call.source)
            flow.floods = 0
            self._flood_by(flow, flow.flooded + 2 * _FIRST_PAUSE)

    def first_hops(self) -> dict[Address, list[Address]]:
        """Return our children in the tree of each destination that we send to."""
        return {to: [a for depth, a in f.tree if depth == 1] for to, f in self._flows.items()}

    def describe_routes(self, now: float) -> Iterator[RouteReport]:
        for to, flow in sorted(item for item in self._flows.items() if not is_group(item[0])):
            next_hop = flow.tree[0][1] if flow.tree else None
            state = "active" if now - flow.last_sent < 2 * self.parameters.period else "idle"
            yield RouteReport(
                destination=text(to),
                state=state if next_hop else "searching",
                next_hop=text(next_hop) if next_hop else None,
                interface=self.links.interface_to(next_hop) if next_hop else None,
                distance=float(len(flow.tree)) if next_hop else None,
            )

    def _lose_link(self, flow: _Flow, a: Address, b: Address) -> None:
        for address, known in list(flow.receivers.items()):
            spares = len(known.paths) - 1
            known.paths = [path for path in known.paths if not geometry.uses(path, a, b)]
            if len(known.paths) <= spares and self.now > known.waits_until:
                known.waits_until = self.now + self.links.overdue_after(flow.gap, spares)
            if not known.paths:
                del flow.receivers[address]
                flow.awaited.add(address)
                self._flood_by(flow, self._predicted_by(flow, known))

    def _predicted_by(self, flow: _Flow, known: _Receiver) -> float:
        """2.4: return the time by which a predicted reply will have come, if any does."""
        if not (known.predicts and flow.gap):
            return self.now
        overdue = max(known.waits_until, self.now + self.links.overdue_after(flow.gap))
        return min(overdue + flow.acquisition, self.now + self.parameters.hold_time / 2)

    def _rebuild_tree(self, flow: _Flow) -> None:
        shortest = (known.paths[0] for known in flow.receivers.values())
        flow.tree = geometry.tree_of(self.runtime.address, shortest)

    def _transmit(self, flow: _Flow, cargo: Cargo) -> None:
        us, to, gap = self.runtime.address, flow.destination, math.ceil(1000 * flow.gap)
        spares = 0 if is_group(to) else max(len(r.paths) for r in flow.receivers.values()) - 1
        self.forwarding.send_down(Data(us, to, cargo, (us,), flow.tree, gap, spares))

    def _release(self, flow: _Flow) -> None:
        for cargo in self._buffer.release(flow.destination) if flow.tree else ():
            self._transmit(flow, cargo)

    def _flood(self, flow: _Flow) -> None:
        runtime, parameters = self.runtime, self.parameters
        if not self.discovery.request(flow.destination):
            self._flood_by(flow, self.now + _FIRST_PAUSE + runtime.jitter())
            return
        runtime.note("searching", destination=text(flow.destination), horizon=parameters.horizon)
        runtime.counters["discoveries"] += not flow.floods
        pause = min(_FIRST_PAUSE * 2 ** min(flow.floods, 16), parameters.max_backoff)
        flow.flooded, flow.floods = self.now, flow.floods + 1
        self._flood_by(flow, self.now + pause)

    def _flood_by(self, flow: _Flow, when: float) -> None:
        if when < flow.next_flood:
            self.runtime.cancel(self._pause_ended, flow)
            started = self.runtime.start(max(0, when - self.now), self._pause_ended, flow)
            flow.next_flood = when if started else math.inf

    def _pause_ended(self, flow: _Flow) -> None:
        flow.next_flood = math.inf
        if flow.tree and (not flow.awaited or flow.floods >= _GROUP_TRIES):
            flow.awaited.clear()  # the next refresh will find them
            flow.floods = 0
        elif self.now - flow.last_sent < max(self.parameters.hold_time, 2 * flow.gap):
            self._flood(flow)
        else:
            flow.flooded = NEVER  # so that a group's next packet starts a flood

    def _sweep(self) -> int:
        since = self.now - MEMORY * self.parameters.period
        for flow in [flow for flow in self._flows.values() if flow.last_sent <= since]:
            self.runtime.cancel(self._pause_ended, self._flows.pop(flow.destination))
        return len(self._flows)
