"""Getting a group's lost packets back, hop by hop.

Each node of the mesh keeps what it relayed for a short time. One that sees a gap in a stream's
numbers asks the neighbour that the stream now comes from. That covers a lost frame, and also the
packets that went by while a branch was being repaired.

A packet that a full queue dropped must stay lost, or overload would feed itself. So a node with a
backlog sends nothing again, and one that asks in vain asks ever less often.
"""

from collections import OrderedDict

from msgspec import Struct
from msgspec.structs import astuple, replace

from primed.protocol.addresses import Address
from primed.protocol.common import NEVER
from primed.protocol.common.duplicates import Window
from primed.protocol.common.leases import Lease, Recall, Recalled
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import Budget, ChannelLoad, Link, Transmitter
from primed.protocol.prime.messages import MAX_MISSING, Data, Gap
from primed.protocol.wire import Cargo

_ASKS = 3  # for each packet
_MAX_DOUBLINGS = 16
_READING_TIME = 0.001
_OVERHEAD = 512  # bytes of bookkeeping charged to each packet


class _Stream(Struct, eq=False):
    """One source's packets to a group, as they reach us."""

    source: Address
    id: int
    group: Address
    lowest: int
    highest: int
    upstream: Link
    heard: float
    missing: dict[int, int] = {}  # and how often we have asked for each
    unanswered: int = 0  # times in a row that we have asked
    next_ask: float = NEVER
    leased: Window | None = None  # what came under a lease, of which we see only samples


class Recovery(paper.Addition):
    load: ChannelLoad
    budget: Budget
    transmitter: Transmitter
    delivery: paper.Delivery

    def __post_init__(self) -> None:
        self._streams: dict[tuple[Address, int], _Stream] = {}
        self._kept: OrderedDict[tuple[Address, int, int], tuple[float, Data]] = OrderedDict()
        self._kept_bytes = 0
        self._resend_limit = self.runtime.rate_limit(lambda p: p.relay_rate, burst_time=1)
        self._last_leased = NEVER
        self.runtime.on(Gap, self._hear_gap)
        self.runtime.on(Recalled, self._keep_recalled)
        self.runtime.on_sweep(self._sweep)
        self.runtime.gauge("kept_packets", self._kept.__len__)
        self.runtime.gauge("watched_streams", lambda: len(self._streams))

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.recovery_time:
            hooks.multicast_sent.append(lambda _group, data, _idle: self._keep(data))
            hooks.multicast_heard.append(self._hear_data)
            hooks.lease.append(self._lease)

    def _lease(self, lease: Lease, _: paper.Destination, data: Data, link: Link | None) -> Lease:
        """The driver is to keep what we would keep, and to show us each gap."""
        if data.name not in self._kept or (link and data.source == self.runtime.address):
            return lease
        self._last_leased = self.now
        if stream := self._streams.get(data.name[:2]):
            stream.leased = stream.leased or Window(stream.highest)
        return replace(lease, keeps=True, heard=stream.leased if stream else None)

    def _keep_recalled(self, found: Recalled) -> None:
        asked = found.asked
        cargo = Cargo(asked.stream, found.number, found.packet)
        self._keep(Data(asked.source, asked.destination, found.hops_left, cargo), found.age)

    def _keep(self, data: Data, age: float = 0.0) -> bool:
        cargo, entry = data.cargo, (self.runtime.now - age, data)
        if self._kept.setdefault((data.source, cargo.stream, cargo.number), entry) is entry:
            self._kept_bytes += len(cargo.packet) + _OVERHEAD
            while self._kept_bytes > self.runtime.parameters.max_recovery_bytes:
                self._forget_oldest()
        return False

    def _hear_data(self, group: paper.Destination, data: Data, link: Link, relaying: bool) -> None:
        runtime = self.runtime
        if data.source == runtime.address or not (relaying or group.address in runtime.groups):
            return
        self._keep(data)  # even at a leaf, which may have a child in a moment
        number, key = data.cargo.number, (data.source, data.cargo.stream)
        stream = self._streams.get(key)
        if stream and number > stream.highest:
            previous = _highest_below(stream, number) if stream.leased else stream.highest
            if 1 < number - previous <= MAX_MISSING:  # a longer gap means overload
                self._miss(stream, list(range(previous + 1, number)))
            stream.highest, stream.upstream, stream.heard = number, link, runtime.now
        elif stream:
            if stream.missing.pop(number, None):  # we asked for it, so it is ours to pay for
                stream.unanswered, stream.next_ask = 0, NEVER
                self.transmitter.charge(*link.neighbor, len(data.cargo.packet))
        elif len(self._streams) < self.parameters.max_streams:
            stream = _Stream(*key, group.address, number, number, link, self.now)
            self._streams[key], delivered = stream, self.delivery.delivered
            if number < MAX_MISSING and group.address in runtime.groups:  # it has only just begun
                self._miss_earlier(stream, [n for n in range(number) if not delivered.has(key, n)])

    def _miss_earlier(self, stream: _Stream, numbers: list[int]) -> None:
        """We ask only once for each of these, so that neighbours cannot keep each other asking."""
        if numbers:
            stream.lowest = min(numbers)
            self._miss(stream, numbers)

    def _miss(self, stream: _Stream, numbers: list[int]) -> None:
        stream.missing |= dict.fromkeys(numbers, 0)
        for number in sorted(stream.missing)[:-MAX_MISSING]:
            del stream.missing[number]
        # Wait a moment, since they may only have been overtaken.
        self.runtime.after(self.parameters.jitter, self._ask, stream)

    def _ask(self, stream: _Stream) -> None:
        parameters, upstream = self.parameters, stream.upstream
        wanted = any(asks < _ASKS for asks in stream.missing.values())
        if not wanted or upstream.neighbor.interface not in self.runtime.interfaces:
            return
        if not self.budget.allows_repair(upstream.neighbor.interface):
            stream.missing.clear()
            return
        if self.now >= stream.next_ask:
            stream.missing = {n: asks + 1 for n, asks in stream.missing.items() if asks < _ASKS}
            gap = Gap(stream.source, stream.group, stream.id, tuple(stream.missing))
            self.transmitter.send(upstream.neighbor, gap)
            stream.unanswered = min(stream.unanswered + 1, _MAX_DOUBLINGS)
            wait = min(parameters.probe_retry * 2**stream.unanswered, parameters.period)
            stream.next_ask = self.now + max(wait, 3 * (upstream.round_trip or 0))
        self.runtime.by(stream.next_ask, self._ask, stream)

    def _hear_gap(self, gap: Gap, link: Link) -> None:
        self.load.refresh(link.neighbor.interface)  # the reading comes at once, so wait for it
        if self.now - self._last_leased <= 2 * self._longest_kept():
            self.runtime.actions.append(Recall(*astuple(gap)))
        if not self.runtime.is_full():
            self.runtime.after(_READING_TIME, self._answer, link, gap)

    def _answer(self, link: Link, gap: Gap) -> None:
        interface = link.neighbor.interface
        if interface not in self.runtime.interfaces or self.load.has_backlog(interface):
            return
        # A slow stream's gap shows only when its next packet comes, so a short one may be older.
        oldest = self._longest_kept() if len(gap.numbers) <= 2 else self.parameters.recovery_time
        for number in gap.numbers:
            kept, data = self._kept.get((gap.source, gap.stream, number), (0.0, None))
            if data and self.now - kept <= oldest and self._resend_limit.allows(self.now):
                self.runtime.counters["packets_resent"] += 1
                again = replace(data, next_hop=link.identity, previous_hop=None)
                self.transmitter.send(link.neighbor, again, channel=Channel.DATA)
        # What went by before we joined the mesh, we can ask for in turn, and relay when it comes.
        if stream := self._streams.get((gap.source, gap.stream)):
            self._miss_earlier(stream, [number for number in gap.numbers if number < stream.lowest])

    def _sweep(self) -> int:
        while self._kept and self.now - next(iter(self._kept.values()))[0] > self._longest_kept():
            self._forget_oldest()
        before = self.now - 2 * self._longest_kept()
        self._streams = {key: s for key, s in self._streams.items() if s.heard > before}
        return len(self._kept) + len(self._streams)

    def _longest_kept(self) -> float:
        return max(self.parameters.recovery_time, self.parameters.active_time)

    def _forget_oldest(self) -> None:
        _, (_, data) = self._kept.popitem(last=False)
        self._kept_bytes -= len(data.cargo.packet) + _OVERHEAD


def _highest_below(stream: _Stream, number: int) -> int:
    """Return the last number that came before this one, looking back no further than we ask."""
    shared = stream.leased.shared if stream.leased else None
    recent = range(number - 1, max(stream.highest, number - MAX_MISSING - 1), -1)
    return next((n for n in recent if shared and shared.has(n)), stream.highest)
