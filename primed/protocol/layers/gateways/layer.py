"""Any protocol, with prefixes: this takes the packets, tunnels and control payloads about them."""

from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from primed.packets import ip
from primed.packets.flows import Flow, Flows
from primed.protocol import contract
from primed.protocol.addresses import Address, Prefix, PrefixSet, is_group, is_host, text
from primed.protocol.common import NEVER, HoldQueue, RateLimit
from primed.protocol.common.leases import Lease, LeaseWanted
from primed.protocol.contract import ControlReceived, Protocol, Setup
from primed.protocol.layers.base import Layer
from primed.protocol.layers.gateways import messages
from primed.protocol.layers.gateways.connections import Connections
from primed.protocol.layers.gateways.directory import Choice, Directory, Ranks
from primed.protocol.layers.gateways.messages import MAX_SPANS, Ask, Offer, Span
from primed.protocol.layers.gateways.monitor import FRESH, Monitor, distance_field, stamp
from primed.protocol.report import PrefixReport, Report
from primed.protocol.wire import FrameError

TIMEOUT = 0.9  # seconds
_HOLD_LIMITS = {"max_packets": 1 << 30, "max_bytes": 2 << 20}  # only the bytes can run out
_IDLE_FLOW, _IDLE_CONNECTION = 30.0, 3600.0  # idle seconds that end a flow, and a TCP connection
_ANSWER_RATE = 500  # a second


class Policy(NamedTuple):
    """What the operator has asked for."""

    offers: tuple[Span, ...] = ()
    reach: tuple[Prefix, ...] = ()
    timeout: float = TIMEOUT

    @property
    def hold_time(self) -> float:
        """How long a packet waits for a gateway, and we wait for a gateway that has no backup."""
        return max(3.0, 3 * self.timeout)

    def is_needed_with(self, setup: Setup) -> bool:
        return bool(self.offers or self.reach) or len(setup.prefixes) > 1


class _Held(NamedTuple):
    expires: float
    flow: Flow
    packet: bytes
    own_rank: int  # of our own offer when it came, since a tunnel may have brought it for that


class GatewayLayer(Layer):
    def __init__(self, inner: Protocol, setup: Setup, policy: Policy) -> None:
        super().__init__(inner)
        self._directory, self._flows, self._policy = Directory(), Flows(), Policy()
        self._monitor = Monitor(self, self._directory, self._ask)
        self._held = HoldQueue[None, _Held]()  # one queue, so that packets leave as they came
        self._held_flows: set[Flow] = set()
        self._connections = Connections()
        self._last_asked = NEVER
        self._lease_wanted = False
        self._answers = RateLimit(_ANSWER_RATE)
        self.counters.update(tunnelled_out=0, tunnelled_in=0, tunnel_refused=0)
        self.on(LeaseWanted, lambda _: setattr(self, "_lease_wanted", True))
        self.on(ControlReceived, self._hear_control)
        self.on(contract.InterfacesChanged, lambda event: self.configure(event.setup, self._policy))
        self.on(contract.BackOnAir, lambda _: self.at(self.now, self._announce))
        self.gauge("gateways", lambda: len(self._directory.gateways))
        self.gauge("gateway_flows", self._directory.flows.__len__)
        self.gauge("gateway_packets", self._held.__len__)
        self.configure(setup, policy)

    def configure(self, setup: Setup, policy: Policy) -> None:
        if policy.reach != self._policy.reach:
            self._monitor.forget()
        self._policy, self._wanted = policy, tuple(map(Span.of, policy.reach))
        self._monitor.timeout, self._monitor.longest_silence = policy.timeout, policy.hold_time
        self._mesh, self._reach = PrefixSet(setup.prefixes), PrefixSet(policy.reach)
        self._sources = [(PrefixSet([p]), source) for p, source in setup.sources.items()]
        for gateway in [g for a, g in self._directory.gateways.items() if a not in self._mesh]:
            self._monitor.give_up(gateway)  # or its tunnel would itself be sent to a gateway
        # A node in several prefixes is the gateway from each to the others.
        borders = [Span.of(p, p.prefixlen) for p in setup.prefixes if len(setup.prefixes) > 1]
        spans = (*borders, *policy.offers)[:MAX_SPANS]
        if spans != self._directory.own.spans:
            self._directory.own = Ranks(spans)
            self._directory.changed()
            self.cancel(self._announce)
            if self.now - self._last_asked < FRESH:
                self.at(self.now, self._announce)

    def receive(self, event: contract.Event) -> None:
        match event:
            case contract.FrameHeard(neighbor, frame) if messages.is_tunnelled(frame):
                self._decapsulate(neighbor.address, frame)
            case contract.PacketCaught(to, packet) if not (is_group(to) or to in self._mesh):
                self._catch(to, packet)
            case _:
                self.pass_down(event)

    def report(self, now: float) -> Report:
        flows = Counter(c.gateway for c in self._directory.flows.values() if c.expires > now)
        prefixes = [
            PrefixReport(str(prefix), text(a), self._monitor.state_of(g, now), g.distance, flows[g])
            for a, g in sorted(self._directory.gateways.items())
            for prefix in dict.fromkeys(span.prefix for span in g.ranks.spans)
        ]
        return replace(super().report(now), prefixes=prefixes)

    # Packets.

    def _catch(self, destination: Address, packet: bytes) -> None:
        header = ip.header(packet)
        if header is None or destination not in self._reach or not is_host(destination):
            return
        self._monitor.note_traffic(self.now)
        flow = self._flows.of(packet, header)
        if choice := self._gateway_for(flow):
            if flow in self._held_flows:
                self._release()  # the flow's held packets must go first
            self._encapsulate(flow, choice, packet)
            self._offer(Lease(destination))
        else:
            own_rank = self._directory.own.of(destination)
            if self._hold(_Held(self.now + self._policy.hold_time, flow, packet, own_rank)):
                self._release_soon()

    def _gateway_for(self, flow: Flow) -> Choice | None:
        settled = self.now >= self._monitor.settled  # until then, a longer prefix may be offered
        if choice := self._directory.choose(flow, self.now, new=settled):
            return choice if self._monitor.use(choice.gateway, self.now) else None
        if settled:
            self._monitor.note_unserved(self.now)
        elif likely := self._directory.best(flow):
            self._monitor.use(likely.gateway, self.now)  # so that its route is ready
        return None

    def _hold(self, held: _Held) -> bool:
        if self._held.hold(None, held, len(held.packet), held.expires, **_HOLD_LIMITS):
            self.refuse("held_overflow", "gateway_packets")
            return False
        self._held_flows.add(held.flow)
        return True

    def _release_soon(self) -> None:
        settled, retry = self._monitor.settled, self.now + self._policy.timeout / 3
        self.by(settled if settled > self.now else retry, self._release)

    def _release(self) -> None:
        self.cancel(self._release)
        self._held_flows.clear()
        for held in self._held.take(None):
            withdrawn = self._directory.own.of(held.flow.destination) < held.own_rank
            if not withdrawn and (choice := self._gateway_for(held.flow)):
                self._encapsulate(held.flow, choice, held.packet)
            elif not withdrawn and held.expires > self.now:
                self._hold(held)
            else:
                self.counters["held_expired"] += 1
                self.actions.append(contract.Reject(held.packet))
        if self._held:
            self._release_soon()

    def _encapsulate(self, flow: Flow, choice: Choice, packet: bytes) -> None:
        idle = _IDLE_CONNECTION if flow.protocol == ip.TCP else _IDLE_FLOW
        self._directory.keep(flow, choice, until=self.now + idle)
        self.counters["tunnelled_out"] += 1
        datagram = messages.wrap(choice.rank, packet)
        self.actions.append(contract.Tunnel(choice.gateway.address, datagram, ip.dscp(packet)))

    def _decapsulate(self, sender: Address, datagram: bytes) -> None:
        try:
            tunnelled = messages.unwrap(datagram)
        except FrameError as error:
            self.drop(sender, error)
            return
        header, own = ip.header(tunnelled.packet), self._directory.own
        # We also refuse it if our offer is now shorter, or two gateways could pass it to and fro.
        offered = header and own.of(header.destination) >= tunnelled.rank
        if header and offered and is_host(header.destination) and sender in self._mesh:
            self.counters["tunnelled_in"] += 1
            self.actions.append(contract.Deliver(header.destination, tunnelled.packet))
            self._offer(Lease(header.destination, delivers=True))
            if header.protocol == ip.TCP:
                flow = self._flows.of(tunnelled.packet, header)
                self._connections.note(sender, flow, tunnelled.packet)
            source = header.source
            if not (source in self._mesh or source in self._reach or own.of(source) > 0):
                self.note("no_way_back", source=text(source))
        else:
            self.counters["tunnel_refused"] += 1

    def _offer(self, lease: Lease) -> None:
        if self._lease_wanted:
            self._lease_wanted = False
            self.actions.append(lease)

    # Control payloads.

    def _hear_control(self, received: ControlReceived) -> None:
        try:
            message = messages.read(received.payload)
        except FrameError as error:
            self.drop(received.source, error)
            return
        source, distance = received.source, distance_field(received.distance)
        if isinstance(message, Ask):
            self._last_asked = self.now
            spans = _overlapping(self._directory.own.spans, message.wanted)
            connections = self._connections.of(source) if message.resuming else ()
            answer = Offer(spans, distance, connections=connections)
            if received.to:
                answer = Offer(spans, stamp=message.stamp)
            if (received.to or spans) and self._answers.allows(self.now):
                self._send_control(source, answer)
        elif received.to:
            self._hear_offer(source, message)
        elif self._directory.gateways or self._held:
            self._hear_offer(source, Offer(_overlapping(message.spans, self._wanted), distance))

    def _hear_offer(self, source: Address, offer: Offer) -> None:
        known = source in self._directory.gateways
        if not (self._wanted and (known or (offer.spans and offer.stamp is None))):
            return
        if (gateway := self._directory.learn(source, offer.spans, self.now)) is None:
            self.note("limit_reached", limit="gateways")
            return
        if not known:
            self.note("gateway_heard", gateway=text(source))
        if offer.connections:
            gateway.connections = frozenset(offer.connections)
        self.after(FRESH, self._sweep)
        self._monitor.hear(gateway, offer, self.now)
        if self._held:
            self.at(self.now, self._release)

    def _ask(self, gateway: Address | None) -> None:
        resuming = gateway is None and not self._directory.flows
        self._send_control(gateway, Ask(stamp(self.now), self._wanted, resuming))

    def _announce(self) -> None:
        if self._directory.own.spans:
            self._send_control(None, Offer(self._directory.own.spans))

    def _send_control(self, to: Address | None, message: Ask | Offer) -> None:
        for prefix, source in self._sources:
            if to is None or to in prefix:
                self.pass_down(contract.SendControl(source, to, messages.write(message)))

    def _sweep(self) -> None:
        self._directory.sweep(self.now, heard_since=self.now - 2 * FRESH)
        if self._directory.gateways:
            self.after(FRESH, self._sweep)


def _overlapping(spans: tuple[Span, ...], wanted: tuple[Span, ...]) -> tuple[Span, ...]:
    return tuple(span for span in spans if any(span.overlaps(other) for other in wanted))
