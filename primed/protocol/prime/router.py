"""PRIME behind the contract: each event, message and timer goes to the rule that it belongs to."""

from collections.abc import Callable
from typing import Any

from primed.protocol.addresses import Address, is_group, is_host, is_link_local, text
from primed.protocol.contract import (
    Action,
    BackOnAir,
    CheckAddress,
    Event,
    FlowSeen,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    InterfacesChanged,
    LinkEvidence,
    Located,
    Neighbor,
    PacketCaught,
    ParametersChanged,
    RadioRead,
    RouteWanted,
    SendControl,
    Setup,
    Survey,
    Tick,
)
from primed.protocol.prime import (
    activation,
    announcements,
    bundling,
    context,
    core,
    crowd,
    election,
    expiry,
    flooding,
    foresight,
    forwarding,
    links,
    meeting,
    membership,
    presence,
    recovery,
    relaying,
    routes,
    status,
    suppression,
)
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import (
    NUMBER,
    Ack,
    Data,
    Gap,
    MeshAnnouncement,
    MeshRequest,
    Message,
    Place,
    Probe,
)
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.parameters import Parameters
from primed.protocol.prime.records import Link
from primed.protocol.report import Report
from primed.protocol.wire import Frame, FrameError


def _probe_timed_out(node: Node, link: Link) -> None:
    if links.probe_timed_out(node, link):
        routes.choose_all(node, link)


def _release(node: Node, destination: Destination) -> None:
    (relaying if destination.is_group else forwarding).release(node, destination)


_ON_TIMER: dict[Timer, Callable[[Node, Any], None]] = {
    Timer.BUNDLE: lambda node, _: bundling.send_bundle(node),
    Timer.BATCH: lambda node, _: crowd.send_batch(node),
    Timer.RELAY: lambda node, _: relaying.send_delayed(node),
    Timer.SWEEP: lambda node, _: expiry.sweep(node),
    Timer.PROBE: _probe_timed_out,
    Timer.ACK: links.acknowledge,
    Timer.SURELY: links.send_unacked,
    Timer.FORESEE: foresight.review,
    Timer.ASK: recovery.ask,
    Timer.REPEAT: flooding.wait_ended,
    Timer.SUPPRESS: suppression.wait_ended,
    Timer.ROUND: core.period_ended,
    Timer.CHOOSE: routes.choose,
    Timer.SEARCH: activation.attempt,
    Timer.STAND: election.stand,
    Timer.RELEASE: _release,
    Timer.WATCH: membership.watch_parent,
    Timer.EXPIRE: expiry.expire,
}


class Prime:
    def __init__(self, setup: Setup, parameters: Parameters, number: int = NUMBER) -> None:
        """Under another `number` it is another protocol on the wire."""
        self.node = Node(setup, parameters, number)

    @property
    def flow_interval(self) -> float:
        parameters = self.node.parameters
        return min(parameters.fastest_probe, parameters.probe_interval)

    def deadline(self) -> float:
        return self.node.timers.earliest()

    def report(self, now: float) -> Report:
        return status.report(self.node, now)

    def handle(self, event: Event, now: float) -> list[Action]:
        node = self.node
        node.now = now
        match event:
            case FrameHeard(neighbor, frame):
                self._hear_frame(neighbor, frame)
            case PacketCaught(address) if address not in node.addresses and self._serves(address):
                self._catch(event)
            case FlowSeen(address) if address in node.mesh:
                forwarding.flow_seen(node, address)
            case RouteWanted(address) if address in node.mesh:
                forwarding.route_wanted(node, address)
            case GroupJoined(group):
                membership.join(node, group)
            case GroupLeft(group):
                membership.leave(node, group)
            case LinkEvidence(neighbor, delivered) if neighbor in node.links:
                if links.hear_radio(node, node.links[neighbor], delivered=delivered):
                    routes.choose_all(node, node.links[neighbor])
            case RadioRead():
                context.hear_radio(node, event)
            case Located(fix):
                foresight.locate(node, fix)
            case Survey():
                links.survey(node)
            case CheckAddress():
                presence.claim(node, node.address)
            case BackOnAir():
                presence.returned(node)
            case ParametersChanged(parameters):
                node.tune(parameters)
            case InterfacesChanged(setup):
                meeting.rewire(node, setup)
            case SendControl(source, None, letter):
                activation.flood_letter(node, source, letter)
            case SendControl(source, bytes(to), letter) if host := node.destination(to):
                forwarding.post(node, host, source, letter)
            case Tick():
                # Only now: a driver that is late has first given us the answers that came in time.
                for timer, subject in node.timers.pop_due(now):
                    _ON_TIMER[timer](node, subject)
        actions, node.actions = node.actions, []
        return actions

    def _catch(self, caught: PacketCaught) -> None:
        node = self.node
        if not node.kept:
            node.after(node.parameters.period, Timer.SWEEP)
        if destination := self._destination(caught.destination):
            if destination.is_group:
                relaying.originate(node, destination, caught.packet)
            else:
                forwarding.packet_caught(node, destination, caught)

    def _hear_data(self, link: Link, data: Data) -> None:
        node = self.node
        if data.source not in node.addresses:
            activation.deliver(node, data.source, data.destination, data.cargo)
        if destination := self._destination(data.destination):
            if destination.is_group:
                relaying.hear(node, link, destination, data)
            else:
                forwarding.hear_data(node, destination, data)

    def _destination(self, address: Address) -> Destination | None:
        """A group keeps itself alive as its data flows, at less cost than for each packet."""
        known = self.node.destinations.get(address)
        return known if known and known.is_group else self.node.destination(address)

    def _hear_frame(self, neighbor: Neighbor, datagram: bytes) -> None:
        node = self.node
        try:
            frame = node.codec.decode(datagram)
        except FrameError as error:
            node.counters[error.counter] += 1
            node.note("frame_dropped", **error.details(text(neighbor.address)))
            return
        link = node.links.get(neighbor)
        if link is None or link.boot != frame.boot:
            link = self._meet(neighbor, frame)
        if link:
            if frame.number is not None:
                context.hear_bundle(node, link, frame.number)
            for message in frame.messages:
                self._hear_message(link, message)
            links.heard(node, link)

    def _meet(self, neighbor: Neighbor, frame: Frame[Message]) -> Link | None:
        node, identity = self.node, frame.sender or neighbor.address
        on_link = neighbor.address in node.mesh or is_link_local(neighbor.address)
        if identity in node.addresses:
            presence.hear_own_address(node, identity, frame)
        elif identity in node.mesh and on_link:
            return meeting.meet(node, neighbor, identity, frame)
        else:
            node.counters["outside_mesh"] += 1
            sender, reason = text(neighbor.address), "its sender is outside our mesh prefix"
            node.note("frame_dropped", neighbor=sender, counter="outside_mesh", reason=reason)
        return None

    def _hear_message(self, link: Link, message: Message) -> None:
        node = self.node
        match message:
            case Data() if self._serves(message.destination, message.source):
                self._hear_data(link, message)
            case Probe():
                links.hear_probe(node, link, message)
            case Ack():
                if links.hear_ack(node, link, message):
                    routes.choose_all(node, link)
            case MeshAnnouncement() if self._serves(message.destination, message.core):
                announcements.hear(node, link, message)
            case MeshRequest() if self._serves(message.destination, message.source):
                activation.hear(node, link, message)
            case Gap() if self._serves(message.destination, message.source):
                recovery.hear_gap(node, link, message)
            case Place():
                foresight.hear(node, link, message)
            case _:
                node.counters["outside_mesh"] += 1  # no fault: the neighbour may be in two prefixes

    def _serves(self, destination: Address, origin: Address | None = None) -> bool:
        """No neighbour can give us a route to anything outside the mesh."""
        mesh = self.node.mesh
        if not is_group(destination):
            return destination in mesh and (origin is None or origin in mesh)
        # A group's source or core is only a name, and may be in another prefix of a neighbour's.
        size = len(self.node.address)
        return len(destination) == size and (
            not origin or (len(origin) == size and is_host(origin))
        )
