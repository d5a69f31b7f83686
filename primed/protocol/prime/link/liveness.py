"""Which neighbours hear us (III-G).

The paper takes the next hop's relaying as an acknowledgement, but Wi-Fi lets us overhear only
broadcasts. So we probe a link that carries data, when nothing else shows that it works. A link that
fails stays out of use until it answers, which also keeps us off links that work in one direction.
"""

import math
from collections import defaultdict

from msgspec import Struct

from primed.protocol.addresses import Address
from primed.protocol.common import NEVER, Prober
from primed.protocol.contract import LinkEvidence
from primed.protocol.prime.link.load import ChannelLoad
from primed.protocol.prime.link.neighbors import Link, LinkChanged, NeighborRestarted, Neighbors
from primed.protocol.prime.link.transmit import Transmitter
from primed.protocol.prime.messages import Ack, MeshAnnouncement, Probe
from primed.protocol.prime.parameters import Mechanism

_SMOOTHING = 0.25
_MAX_ROUND_TRIP = 1.0
_SLACK = 0.8  # so that packets one interval apart each lead to a probe, despite their jitter
_FALSE_ALARM = 0.001  # the chance that we accept of giving up a link that works
_MISSES_IF_UNKNOWN, _MAX_MISSES = 12, 24
_FAILURES, _CONGESTED_FAILURES = 2, 3  # frames that the radio gives up in a row, to end a link
_MAX_TOLERATED = 6
_MAX_UNACKED = 32
_PROBE_IDS = 127  # each fits in one byte
_UNSTABLE_PERIODS = 5  # after a break, we expect others for this long
_MOST_AT_ONCE = 4  # probes


class _State(Struct):
    packets: int = 0  # sent over the link since it last proved itself
    unconfirmed_since: float = math.inf  # when the first of those left
    probe_id: int = 0  # of our last probe
    in_flight: dict[int, float] = {}  # when each probe left, by id
    to_answer: int = 0  # the id of the neighbour's last probe
    delivered: float = NEVER  # when the radio last reported a delivery
    failures: int = 0  # that the radio has reported since any sign of the neighbour
    tolerated_failures: int = 0  # one less than the most failures that the link has outlived
    retries: int = 0  # since we gave the link up
    next_retry: float = NEVER
    unacked: dict[Address, MeshAnnouncement] = {}
    unacked_since: float = NEVER  # only a probe from then on has carried them all


class Liveness(Mechanism):
    neighbors: Neighbors
    load: ChannelLoad
    transmitter: Transmitter

    def __post_init__(self) -> None:
        self.round_trip = 0.0  # the last measured on any link, as a guess for those that are new
        self._last_break = NEVER
        self._states: dict[Link, _State] = self.runtime.table(defaultdict(_State))
        self._prober = Prober(self.runtime, self._probe_once, self._misses_allowed, self._give_up)
        self.runtime.on(Probe, self._hear_probe)
        self.runtime.on(Ack, self._hear_ack)
        self.runtime.on(LinkEvidence, self._hear_radio)
        self.runtime.on(NeighborRestarted, lambda event: self.expect(event.link))

    def check(self, link: Link, *, unicast: bool = False, multicast: bool = False) -> None:
        """We rely on this link now, so probe it unless it has just proved itself.

        The flags say that such a packet has gone over it. Where a break would lose packets for
        good, we probe after every few, and after each one while nearby links are breaking.
        """
        parameters, now, state = self.parameters, self.now, self._states[link]
        congested = self.load.is_congested()
        per_packet = unicast or (multicast and not parameters.recovery_time)
        if per_packet and congested and self.load.radio_reports_on(link):
            state.unconfirmed_since = min(state.unconfirmed_since, now)
            if now - state.unconfirmed_since < parameters.period / 3:
                return  # the packet is its own probe
        interval = parameters.probe_interval
        # A probe costs more on a lossy link, in retries, and a break is slow to show there anyway.
        weak = parameters.link_cost and link.quality.is_weak
        if parameters.link_cost and link.quality.is_lossy:
            interval *= 4 if weak else 2
        if now - state.delivered < parameters.period / 3:
            interval = 2 * parameters.probe_interval  # the radio will tell us of a failure
        elif per_packet and not (weak or congested):
            state.packets += 1
            unstable = now - self._last_break < _UNSTABLE_PERIODS * parameters.period
            if unstable or state.packets >= parameters.probe_packets:
                interval = min(interval, parameters.fastest_probe)
        proof = link.confirmed
        if parameters.overhearing and now - proof < parameters.period / (1 if congested else 3):
            proof = max(proof, link.heard)  # it is still in range, and heard us not long ago
        if now - proof >= _SLACK * interval:
            self._probe(link)

    def check_new_next_hop(self, link: Link, *, unicast: bool) -> None:
        """We have heard it, but do not know that it hears us."""
        if not (unicast and self.load.is_congested() and self.load.radio_reports_on(link)):
            self._probe(link)

    def heard(self, link: Link) -> None:
        link.heard, state = self.runtime.now, self._states[link]
        if state.failures:
            _forgive_failures(state)
        if self.runtime.parameters.overhearing:
            state.packets = 0
        if not link.usable:
            self.retry(link)

    def confirm(self, link: Link) -> None:
        """The neighbour has shown that it hears us."""
        if link.usable:
            link.confirmed, state = self.now, self._states[link]
            state.packets, state.unconfirmed_since = 0, math.inf
            _forgive_failures(state)
            if not state.unacked:
                self._prober.stop(link)

    def retry(self, link: Link) -> None:
        """See whether a link that we gave up is back, less often each time."""
        parameters, state = self.parameters, self._states[link]
        if not link.usable and self.now >= state.next_retry:
            backoff = parameters.probe_retry * 2 ** min(state.retries, 16)
            state.next_retry = self.now + min(backoff, parameters.period)
            state.retries += 1
            success = link.quality.round_trip_success if parameters.link_cost else 1
            for _ in range(min(round(1 / success), _MOST_AT_ONCE)):
                self._send_probe(link)

    def expect(self, link: Link) -> None:
        """A link that we gave up may be back, so the next retry need not wait."""
        if not link.usable:
            self._states[link].retries, self._states[link].next_retry = 0, NEVER

    def send_reliably(self, link: Link, announcement: MeshAnnouncement) -> None:
        """Send it with each probe until one is answered."""
        state = self._states[link]
        if not link.usable or len(state.unacked) >= _MAX_UNACKED:
            self.transmitter.send(link.neighbor, announcement)
        else:
            state.unacked[announcement.destination] = announcement
            state.unacked_since = math.inf
            self.runtime.after(0, self._send_unacked, link)  # so all from one bundle share a frame

    def is_unacked(self, link: Link, destination: Address) -> bool:
        return destination in self._states[link].unacked

    def _send_unacked(self, link: Link) -> None:
        self._states[link].unacked_since = self.now
        if link.usable:
            self._prober.start(link)

    def _probe(self, link: Link) -> None:
        if link.usable and link not in self._prober:
            self._prober.start(link)

    def _probe_once(self, link: Link, tries: int) -> float:
        self._send_probe(link)
        # A busy link is slow, and not broken. Our last probe may even be in the queue still.
        round_trip = self.round_trip if link.round_trip is None else link.round_trip
        wait = max(self.parameters.probe_retry * self.load.slowdown(), 2 * round_trip)
        if self.load.is_congested() or self.load.radio_reports_on(link):
            return min(wait * 2.0 ** (tries - 1), max(wait, _MAX_ROUND_TRIP))
        return wait

    def _send_probe(self, link: Link) -> None:
        self.runtime.counters["probes_sent"] += 1
        state = self._states[link]
        state.probe_id = state.probe_id % _PROBE_IDS + 1
        state.in_flight[state.probe_id] = self.now
        probe = Probe(state.probe_id, round(100 * link.quality.loss_in))
        self.transmitter.send(link.neighbor, *state.unacked.values(), probe)

    def _misses_allowed(self, link: Link) -> int:
        least = self.parameters.probe_misses
        if not self.parameters.link_cost:
            return least
        doubtful = not link.quality.is_clean or self.load.is_congested()
        if doubtful and self.now - link.heard < self.parameters.period / 6:
            least = max(least, _MISSES_IF_UNKNOWN)  # it is in range, but may be weaker than we know
        failure = max(_FALSE_ALARM, 1 - link.quality.round_trip_success)
        return max(least, min(math.ceil(math.log(_FALSE_ALARM) / math.log(failure)), _MAX_MISSES))

    def _give_up(self, link: Link) -> None:
        link.usable, link.given_up = False, self.now
        self._states[link].unacked.clear()
        self._states[link].retries = 0
        self._prober.stop(link)
        if link.quality.is_clean:  # so the neighbour has moved, and others may move too
            self._last_break = self.now
        self.runtime.counters["links_lost"] += 1
        self.neighbors.note("link_lost", link)
        self.runtime.dispatch(LinkChanged(link))

    def _hear_probe(self, probe: Probe, link: Link) -> None:
        self._states[link].to_answer = probe.id
        if probe.id:
            link.quality.heard_report(probe.loss)
        self.runtime.after(0, self._acknowledge, link)  # once, however many probes a frame holds

    def _acknowledge(self, link: Link) -> None:
        ack = Ack(self._states[link].to_answer, round(100 * link.quality.loss_in))
        self.transmitter.send(link.neighbor, ack)

    def _hear_ack(self, ack: Ack, link: Link) -> None:
        state, revived = self._states[link], not link.usable
        link.quality.heard_report(ack.loss)
        if (sent := state.in_flight.pop(ack.id, None)) is not None:
            sample = min(self.now - sent, _MAX_ROUND_TRIP)
            before = sample if link.round_trip is None else link.round_trip
            self.round_trip = link.round_trip = before + _SMOOTHING * (sample - before)
            lost = sum(earlier < sent for earlier in state.in_flight.values())
            state.in_flight = {id_: at for id_, at in state.in_flight.items() if at >= sent}
            if link.usable:  # or else they were lost to a break, and say nothing of its quality
                link.quality.probe_answered(lost)
            if sent >= state.unacked_since:
                state.unacked.clear()
        link.usable = True
        self.confirm(link)
        if revived:
            if self._last_break == link.given_up > self.now - self.parameters.period / 3:
                self._last_break = NEVER  # a false alarm: the link was only slow, or unlucky
            self.neighbors.note("link_back", link)
            self.runtime.dispatch(LinkChanged(link))

    def _hear_radio(self, evidence: LinkEvidence) -> None:
        if (link := self.neighbors.links.get(evidence.neighbor)) is None:
            return
        self.runtime.counters["radio_evidence"] += 1
        if not self.parameters.yielding:
            (self.confirm if evidence.delivered else self._probe)(link)
            return
        self.load.count_radio_report(link)
        state, congested = self._states[link], self.load.is_congested()
        if evidence.delivered:
            state.delivered = self.now
            self.confirm(link)
            return
        # The radio tried each of these frames many times, so a few say more than lost probes do.
        state.failures += 1
        enough = (_CONGESTED_FAILURES if congested else _FAILURES) + state.tolerated_failures
        if link.usable and state.failures >= enough:
            self._give_up(link)
        elif not congested:  # in congestion the next packet serves as the probe
            self._probe(link)


def _forgive_failures(state: _State) -> None:
    """The neighbour is there after all, so that many failures in a row prove nothing."""
    outlived = min(state.failures - 1, _MAX_TOLERATED)
    state.tolerated_failures, state.failures = max(state.tolerated_failures, outlived), 0
