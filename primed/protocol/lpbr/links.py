"""Getting a message over one hop, and reporting a hop that fails (2.2 and 2.5).

The chapter learns of a break from the MAC. Most of our media report nothing, so we ask for acks:
of every reply and error, and of data every `probe_interval` unless the radio has confirmed it.
"""

from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.common import NEVER, Prober
from primed.protocol.common.unbundled import MEMORY, BasicMechanism
from primed.protocol.contract import Channel, LinkEvidence, Neighbor
from primed.protocol.lpbr.messages import Ack, Data, Error, Path, Probe, Reply
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.report import NeighborReport

_FAILURES = 3  # a link is lost when the radio reports that this many frames in a row have failed
_QUEUE_TIME = 0.5  # seconds


class Link(Struct, eq=False):
    address: Address
    touched: float
    neighbor: Neighbor | None = None  # None for a node that we know only from a path
    heard: float = NEVER
    confirmed: float = NEVER  # when we last knew that it hears us
    probing: bool = False
    failures: int = 0  # in a row, as the radio has reported them
    one_way: bool = False  # we heard its request, and it did not hear the reply
    # By source and destination: the paths of the data that it has yet to confirm.
    flows: dict[tuple[Address, Address], Path] = {}


class _Unacknowledged(Struct):
    link: Link
    message: Probe | Reply | Error
    sent: float

    @property
    def is_needless(self) -> bool:
        """It is a probe, and something else has confirmed the link since its last try."""
        return isinstance(self.message, Probe) and self.link.confirmed >= self.sent


class Links(BasicMechanism[LpbrParameters]):
    on_arrival: Callable[[Reply | Error], None]  # is given a message whose path ends here

    def __post_init__(self) -> None:
        self._links: dict[Address, Link] = self.runtime.soft_table("neighbors", lambda k: k.touched)
        self._unacknowledged: dict[int, _Unacknowledged] = {}  # by the id of the message
        self._prober = Prober(self.runtime, self._try, self._tries_allowed, self._give_up)
        self._radio_reported = NEVER
        self.runtime.on(Reply, self._hear_routed)
        self.runtime.on(Error, self._hear_routed)
        self.runtime.on(Probe, self._hear_probe)
        self.runtime.on(Ack, self._hear_ack)
        self.runtime.on(LinkEvidence, self._hear_radio)
        self.runtime.gauge("waiting", self._unacknowledged.__len__)

    @property
    def queue_time(self) -> float:
        """The time that we allow for queues. That is safe only if the radio reports breaks."""
        reporting = self.now - self._radio_reported < MEMORY * self.parameters.period
        return _QUEUE_TIME if reporting else 0.0

    def overdue_after(self, gap: float, spares: int = 0) -> float:
        """How long after a packet the next is overdue (2.2), with time to try spare paths (6.3)."""
        parameters = self.parameters
        to_find_a_break = gap + parameters.probe_retry * (2.0**parameters.probe_misses - 1)
        margin = max(gap / 2, parameters.gather_time, self.queue_time)
        return gap + margin + spares * to_find_a_break

    def heard(self, neighbor: Neighbor, address: Address) -> Link | None:
        if link := self._link_to(address):
            link.neighbor, link.heard = link.neighbor or neighbor, self.now
        return link

    def send_data(self, data: Data) -> None:
        if link := self._link_to(data.path[-1]):
            if self.runtime.has_room(link.flows, (data.source, data.destination)):
                link.flows[data.source, data.destination] = data.path[:-1]
            due = self.now - link.confirmed >= self.parameters.probe_interval
            probes = self._start_probe(link) if due else []
            self._transmit(link, data, *probes, channel=Channel.DATA)

    def probe(self, link: Link) -> None:
        for probe in self._start_probe(link):
            self._transmit(link, probe)

    def send_routed(self, message: Reply | Error) -> None:
        """Send it one hop along its path, in which we are at `message.at`."""
        if message.at == len(message.path) - 1:
            self.on_arrival(message)
        elif link := self._link_to(message.path[message.at + 1]):
            onward = replace(message, at=message.at + 1, id=self.runtime.new_id())
            if self._await_ack(link, onward):
                self._transmit(link, onward)

    def interface_to(self, address: Address) -> str | None:
        link = self._links.get(address)
        return link.neighbor.interface if link and link.neighbor else None

    def describe(self, now: float, first_hops: list[Address]) -> Iterator[NeighborReport]:
        for address, link in sorted(self._links.items()):
            state = "confirmed" if now - link.confirmed < self.parameters.period else "heard"
            if link.neighbor:
                yield NeighborReport(
                    address=text(address),
                    interface=link.neighbor.interface,
                    state="unresponsive" if link.one_way else state,
                    last_heard=round(now - link.heard, 3),
                    routes=first_hops.count(address),
                    problem="we hear it, and it does not answer us" if link.one_way else None,
                )

    def _hear_routed(self, message: Reply | Error, neighbor: Neighbor) -> None:
        if message.at and message.path[message.at] in self.runtime.addresses:
            self.heard(neighbor, previous := message.path[message.at - 1])
            self.runtime.send(neighbor, Ack(message.id, self.runtime.address))
            if self.runtime.is_new((previous, message.id)):
                self.send_routed(message)

    def _hear_probe(self, probe: Probe, neighbor: Neighbor) -> None:
        if probe.to is None or probe.to in self.runtime.addresses:
            self.runtime.send(neighbor, Ack(probe.id, self.runtime.address))

    def _hear_ack(self, ack: Ack, neighbor: Neighbor) -> None:
        if sent := self._unacknowledged.pop(ack.id, None):
            self._prober.stop(ack.id)
            sent.link.probing, sent.link.neighbor = False, neighbor  # that interface works
        if link := self.heard(neighbor, ack.source):
            self._confirm(link)

    def _hear_radio(self, evidence: LinkEvidence) -> None:
        self._radio_reported = self.now
        for link in [link for link in self._links.values() if link.neighbor == evidence.neighbor]:
            link.failures += 1
            if evidence.delivered:
                self._confirm(link)
            elif link.failures >= _FAILURES:
                self._lose(link)

    def _link_to(self, address: Address) -> Link | None:
        if not self.runtime.has_room(self._links, address, "neighbors"):
            return None
        link = self._links[address] = self._links.get(address) or Link(address, self.now)
        link.touched = self.now
        return link

    def _confirm(self, link: Link) -> None:
        link.confirmed, link.one_way, link.failures, link.flows = self.now, False, 0, {}

    def _transmit(self, link: Link, *messages: object, channel: Channel = Channel.CONTROL) -> None:
        if link.neighbor:
            self.runtime.send(link.neighbor, *messages, channel=channel)
        else:  # a predicted hop may be to a node that we have never heard
            self.runtime.broadcast(*messages, channel=channel)

    def _start_probe(self, link: Link) -> list[Probe]:
        """Return the probe to send, unless one is under way or there is no room for it."""
        if link.probing:
            return []
        link.probing = self._await_ack(link, probe := Probe(self.runtime.new_id(), link.address))
        self.runtime.counters["probes_sent"] += link.probing
        return [probe] if link.probing else []

    def _await_ack(self, link: Link, message: Probe | Reply | Error) -> bool:
        """The caller sends the first try, since a probe may share its frame with data."""
        if self.runtime.has_room(self._unacknowledged, message.id) and not self.runtime.is_full():
            self._unacknowledged[message.id] = _Unacknowledged(link, message, self.now)
            self._prober.start(message.id)
        return message.id in self._prober

    def _try(self, message_id: int, attempt: int) -> float:
        if attempt > 1:
            waiting = self._unacknowledged[message_id]
            waiting.sent = self.now
            self._transmit(waiting.link, waiting.message)
            if waiting.link.neighbor:  # it may have moved into range of another interface
                self.runtime.broadcast(waiting.message, but=waiting.link.neighbor.interface)
        return max(self.parameters.probe_retry * 2.0 ** (attempt - 1), self.queue_time)

    def _tries_allowed(self, message_id: int) -> int:
        return 0 if self._unacknowledged[message_id].is_needless else self.parameters.probe_misses

    def _give_up(self, message_id: int) -> None:
        waiting = self._unacknowledged.pop(message_id)
        link, message = waiting.link, waiting.message
        link.probing = False
        if not waiting.is_needless:
            self._lose(link)
        if isinstance(message, Reply):
            link.one_way |= not message.predicted
            flow, back = (message.source, message.destination), message.path[: message.at][::-1]
            self.send_routed(Error(*flow, back, 0, 0, link.address, of_reply=True))

    def _lose(self, link: Link) -> None:
        flows, link.flows = link.flows, {}
        if flows and link.neighbor:
            self.runtime.counters["links_lost"] += 1
            interface = link.neighbor.interface
            self.runtime.note("link_lost", neighbor=text(link.address), interface=interface)
        link.neighbor = None
        for flow, path in flows.items():
            self.send_routed(Error(*flow, path[::-1], 0, 0, link.address))
