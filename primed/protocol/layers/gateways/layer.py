"""Any protocol, with prefixes: it takes the packets, datagrams and letters that are about them."""

import dataclasses
import math
from collections import Counter, deque
from typing import NamedTuple

from primed.packets import ip
from primed.packets.flows import Flow, Flows
from primed.protocol.addresses import Address, Prefix, PrefixSet, is_group, is_host, text
from primed.protocol.common.rate import RateLimit
from primed.protocol.contract import (
    Action,
    BackOnAir,
    ControlReceived,
    Deliver,
    Event,
    FrameHeard,
    InterfacesChanged,
    Note,
    PacketCaught,
    Protocol,
    Reject,
    SendControl,
    Setup,
    Tick,
    Tunnel,
)
from primed.protocol.layers.gateways import messages, watch
from primed.protocol.layers.gateways.directory import Choice, Directory, Gateway, Ranks
from primed.protocol.layers.gateways.messages import MAX_SPANS, Ask, Offer, Span
from primed.protocol.layers.gateways.watch import FRESH, Watch
from primed.protocol.report import PrefixReport, Report
from primed.protocol.wire import FrameError

TIMEOUT = 0.9  # seconds
MAX_HELD_BYTES = 2 << 20
_OVERHEAD = 256  # bytes of bookkeeping charged to each packet
_IDLE_FLOW, _IDLE_CONNECTION = 30.0, 3600.0  # after which a flow, or one of TCP's, is a new one
_ANSWER_RATE = 500  # a second


class Policy(NamedTuple):
    """What the operator has asked for."""

    offers: tuple[Span, ...] = ()
    reach: tuple[Prefix, ...] = ()
    timeout: float = TIMEOUT

    @property
    def hold_time(self) -> float:
        """For a packet without a gateway, and for a silent gateway without a rival."""
        return max(3.0, 3 * self.timeout)

    def is_needed_with(self, setup: Setup) -> bool:
        return bool(self.offers or self.reach) or len(setup.prefixes) > 1


class _Held(NamedTuple):
    expires: float
    flow: Flow
    packet: bytes
    own_rank: int  # when it came. It may have come by a tunnel, for that offer


class Prefixes:
    def __init__(self, inner: Protocol, setup: Setup, policy: Policy) -> None:
        """`inner` may be replaced by a wrapper of itself at any time."""
        self.inner = inner
        self._directory, self._flows = Directory(), Flows()
        self._watch = Watch(self._directory, policy.timeout, self._ask, self._note)
        self._held: deque[_Held] = deque()
        self._held_flows: set[Flow] = set()
        self._held_bytes = 0
        self._release = self._sweep = self._offer = math.inf  # when each is due
        self._now = self._last_asked = -math.inf
        self._answers = RateLimit(_ANSWER_RATE, _ANSWER_RATE)
        self._actions: list[Action] = []
        self._counters = Counter(tunnelled_out=0, tunnelled_in=0, tunnel_refused=0)
        self._policy = Policy()
        self.configure(setup, policy)

    def configure(self, setup: Setup, policy: Policy) -> None:
        if policy.reach != self._policy.reach:
            self._watch.forget()
        self._setup, self._policy, self._watch.timeout = setup, policy, policy.timeout
        self._mesh, self._reach = PrefixSet(setup.prefixes), PrefixSet(policy.reach)
        self._sources = [(PrefixSet([p]), source) for p, source in setup.sources.items()]
        self._wanted = tuple(map(Span.of, policy.reach))
        for gateway in [g for a, g in self._directory.gateways.items() if a not in self._mesh]:
            self._watch.give_up(gateway)  # or its tunnel would itself be sent to a gateway
        # A node in several prefixes is the way from each to the others.
        borders = [Span.of(p, p.prefixlen) for p in setup.prefixes if len(setup.prefixes) > 1]
        spans = (*borders, *policy.offers)[:MAX_SPANS]
        if spans != self._directory.own.spans:
            self._directory.own = Ranks(spans)
            self._directory.changed()
            self._offer = self._now if self._now - self._last_asked < FRESH else math.inf

    @property
    def flow_interval(self) -> float:
        return self.inner.flow_interval

    def deadline(self) -> float:
        ours = min(self._release, self._sweep, self._offer, self._watch.timers.earliest())
        return min(self.inner.deadline(), ours)

    def report(self, now: float) -> Report:
        report, directory = self.inner.report(now), self._directory
        flows = Counter(c.gateway for c in directory.flows.values() if c.expires > now)
        prefixes = [
            PrefixReport(str(prefix), text(g.address), self._state(g, now), g.distance, flows[g])
            for _, g in sorted(directory.gateways.items())
            for prefix in dict.fromkeys(span.prefix for span in g.ranks.spans)
        ]
        tables = {"gateways": len(directory.gateways), "gateway_flows": len(directory.flows)}
        ours = {**self._counters, **self._watch.counters}
        counters = {name: n + report.counters.get(name, 0) for name, n in ours.items()}
        return dataclasses.replace(
            report,
            prefixes=prefixes,
            tables=report.tables | tables | {"gateway_packets": len(self._held)},
            counters=report.counters | counters,
        )

    def handle(self, event: Event, now: float) -> list[Action]:
        self._now = now
        match event:
            case FrameHeard(neighbor, frame) if messages.is_tunnelled(frame):
                self._take_out(neighbor.address, frame)
            case PacketCaught(to, packet) if not (is_group(to) or to in self._mesh):
                self._catch(to, packet)
            case InterfacesChanged(setup):
                self._pass_in(event)
                self.configure(setup, self._policy)
            case BackOnAir():
                self._pass_in(event)
                self._offer = now
            case Tick():
                self._pass_in(event)
                self._tick()
            case _:
                self._pass_in(event)
        actions, self._actions = self._actions, []
        return actions

    def _pass_in(self, event: Event) -> None:
        actions = self.inner.handle(event, self._now)
        self._actions += actions
        for action in actions:
            if isinstance(action, ControlReceived):
                self._read(action)

    def _tick(self) -> None:
        now = self._now
        for gateway in self._watch.timers.pop_due(now):
            self._watch.wait_ended(gateway, now, longest=self._policy.hold_time)
        if now >= self._offer:
            self._offer = math.inf
            if self._directory.own.spans:
                self._post(None, Offer(self._directory.own.spans))
        if now >= self._release:
            self._send_held()
        if now >= self._sweep:
            self._directory.sweep(now, heard_since=now - 2 * FRESH)
            self._sweep = now + FRESH if self._directory.gateways else math.inf

    # Packets.

    def _catch(self, destination: Address, packet: bytes) -> None:
        header = ip.header(packet)
        if header is None or destination not in self._reach or not is_host(destination):
            return
        self._watch.traffic(self._now)
        flow = self._flows.of(packet, header)
        if choice := self._way_for(flow):
            if flow in self._held_flows:
                self._send_held()  # their tick has not come yet, and they go first
            self._send(flow, choice, packet)
            return
        if self._held_bytes + len(packet) + _OVERHEAD > MAX_HELD_BYTES:
            self._counters["held_overflow"] += 1
            self._note("limit_reached", limit="gateway_packets")
            return
        own_rank = self._directory.own.of(destination)
        self._held.append(_Held(self._now + self._policy.hold_time, flow, packet, own_rank))
        self._held_flows.add(flow)
        self._held_bytes += len(packet) + _OVERHEAD
        self._release_soon()

    def _way_for(self, flow: Flow) -> Choice | None:
        now = self._now
        settled = now >= self._watch.settled  # or a longer prefix may be on its way
        choice = self._directory.choose(flow, now, new=settled)
        if choice is None:
            if settled:
                self._watch.wanting(now)
            elif likely := self._directory.best(flow.destination):
                self._watch.use(likely.gateway, now)  # so that its route is ready
            return None
        return choice if self._watch.use(choice.gateway, now) else None

    def _send(self, flow: Flow, choice: Choice, packet: bytes) -> None:
        idle = _IDLE_CONNECTION if flow.protocol == ip.TCP else _IDLE_FLOW
        self._directory.keep(flow, choice, until=self._now + idle)
        self._counters["tunnelled_out"] += 1
        self._actions.append(Tunnel(choice.gateway.address, messages.wrap(choice.rank, packet)))

    def _send_held(self) -> None:
        waiting, self._held, self._release = self._held, deque(), math.inf
        for held in waiting:
            withdrawn = self._directory.own.of(held.flow.destination) < held.own_rank
            if not withdrawn and (choice := self._way_for(held.flow)):
                self._send(held.flow, choice, held.packet)
            elif not withdrawn and held.expires > self._now:
                self._held.append(held)
                continue
            else:
                self._counters["held_expired"] += 1
                self._actions.append(Reject(held.packet))
            self._held_bytes -= len(held.packet) + _OVERHEAD
        self._held_flows = {held.flow for held in self._held}
        if self._held:
            self._release_soon()

    def _release_soon(self) -> None:
        settled = self._watch.settled
        due = settled if settled > self._now else self._now + self._policy.timeout / 3
        self._release = min(self._release, due)

    def _take_out(self, sender: Address, datagram: bytes) -> None:
        try:
            tunnelled = messages.unwrap(datagram)
        except FrameError as error:
            self._drop(sender, error)
            return
        header = ip.header(tunnelled.packet)
        # An offer that we have since shortened is refused too, or two gateways could trade it.
        offered = header and self._directory.own.of(header.destination) >= tunnelled.rank
        if header and offered and is_host(header.destination) and sender in self._mesh:
            self._counters["tunnelled_in"] += 1
            self._actions.append(Deliver(header.destination, tunnelled.packet))
            source = header.source
            if not (
                source in self._mesh or source in self._reach or self._directory.own.of(source) > 0
            ):
                self._note("no_way_back", source=text(source))
        else:
            self._counters["tunnel_refused"] += 1

    # Letters.

    def _read(self, posted: ControlReceived) -> None:
        try:
            letter = messages.read(posted.payload)
        except FrameError as error:
            self._drop(posted.source, error)
            return
        if isinstance(letter, Ask):
            self._answer(posted, letter)
        elif posted.to:
            self._take_offer(posted.source, letter)
        elif self._directory.gateways or self._held:
            spans = _overlapping(letter.spans, self._wanted)
            self._take_offer(posted.source, Offer(spans, watch.distance_field(posted.distance)))

    def _answer(self, posted: ControlReceived, ask: Ask) -> None:
        self._last_asked = self._now
        spans = _overlapping(self._directory.own.spans, ask.wanted)
        if posted.to and self._answers.allows(self._now):
            self._post(posted.source, Offer(spans, stamp=ask.stamp))
        elif spans and self._answers.allows(self._now):
            self._post(posted.source, Offer(spans, watch.distance_field(posted.distance)))

    def _take_offer(self, source: Address, offer: Offer) -> None:
        known = source in self._directory.gateways
        if not (self._wanted and (known or (offer.spans and offer.stamp is None))):
            return
        gateway = self._directory.learn(source, offer.spans, self._now)
        if gateway is None:
            self._note("limit_reached", limit="gateways")
            return
        if not known:
            self._note("gateway_heard", gateway=text(source))
        self._sweep = min(self._sweep, self._now + FRESH)
        self._watch.hear(gateway, offer, self._now)
        if self._held:
            self._release = self._now

    def _ask(self, gateway: Address | None) -> None:
        self._post(gateway, Ask(watch.stamp(self._now), self._wanted))

    def _post(self, to: Address | None, letter: Ask | Offer) -> None:
        for prefix, source in self._sources:
            if to is None or to in prefix:
                self._pass_in(SendControl(source, to, messages.write(letter)))

    def _state(self, gateway: Gateway, now: float) -> str:
        if gateway.down:
            return "down"
        since = gateway.silent_since
        if since is not None and now - since > self._policy.timeout / 2:
            return "silent"
        return "active" if now - gateway.confirmed < self._policy.hold_time else "standby"

    def _drop(self, sender: Address, error: FrameError) -> None:
        self._counters[error.counter] += 1
        self._note("frame_dropped", **error.details(text(sender)))

    def _note(self, event: str, **details: str | int) -> None:
        self._actions.append(Note(event, details))


def _overlapping(spans: tuple[Span, ...], wanted: tuple[Span, ...]) -> tuple[Span, ...]:
    return tuple(span for span in spans if any(span.overlaps(other) for other in wanted))
