"""Which neighbours hear us (III-G), and making sure that they hear what matters.

The paper overhears the next hop's relaying as an acknowledgement, which Wi-Fi allows only for
broadcasts. So a link that carries data is probed, when nothing else shows that it works. One that
fails stays out of use until it answers, which also keeps us off links that work one way.
"""

import math

from primed.protocol.prime import context
from primed.protocol.prime.destination import NEVER
from primed.protocol.prime.messages import Ack, MeshAnnouncement, Probe
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link

_SMOOTHING = 0.25
_MAX_ROUND_TRIP = 1.0
_SLACK = 0.8  # so that packets one interval apart each lead to a probe, despite their jitter
_FALSE_ALARM = 0.001  # the chance that we accept of giving up a link that works
_MISSES_IF_UNKNOWN, _MAX_MISSES = 12, 24
_FAILURES, _CROWDED_FAILURES = 2, 3  # in a row, that end a link
_MAX_FLUKES = 6
_MAX_UNACKED = 32
_PROBE_IDS = 127  # each fits in one byte
_RESTLESS_PERIODS = 5
_MOST_AT_ONCE = 4  # probes


def check(node: Node, link: Link, *, per_packet: bool = False) -> None:
    """We are relying on this link now: probe it, unless it has just proved itself.

    With `per_packet`, each call stands for a packet that a break would lose for good. Probes then
    follow the packets: one for every few, and one for each while links nearby are breaking.
    """
    parameters, crowded = node.parameters, context.is_crowded(node)
    if per_packet and crowded and context.radio_tells(node, link):
        link.relied = min(link.relied, node.now)
        if node.now - link.relied < parameters.period / 3:
            return  # the packet is its own probe
    interval = parameters.probe_interval
    # A probe costs more on a lossy link, in retries, and a break is slow to show there anyway.
    weak = parameters.link_cost and link.quality.is_weak
    if parameters.link_cost and link.quality.is_lossy:
        interval *= 4 if weak else 2
    if node.now - link.vouched < parameters.period / 3:
        interval = 2 * parameters.probe_interval  # the radio will tell us of a failure
    elif per_packet and not (weak or crowded):
        link.packets += 1
        restless = node.now - node.last_break < _RESTLESS_PERIODS * parameters.period
        if restless or link.packets >= parameters.probe_packets:
            interval = min(interval, parameters.fastest_probe)
    proof = link.confirmed
    if parameters.overhearing and node.now - proof < parameters.period / (1 if crowded else 3):
        proof = max(proof, link.heard)  # it is still in range, and heard us not long ago
    if node.now - proof >= _SLACK * interval:
        probe(node, link)


def adopted(node: Node, link: Link, *, unicast: bool) -> None:
    """It is a new next hop. We have heard it; does it hear us?"""
    if not (unicast and context.is_crowded(node) and context.radio_tells(node, link)):
        probe(node, link)


def probe(node: Node, link: Link) -> None:
    if link.usable and not link.probes:
        _probe(node, link)


def send_surely(node: Node, link: Link, announcement: MeshAnnouncement) -> None:
    """Send it with each probe until one is answered."""
    if not link.usable or len(link.unacked) >= _MAX_UNACKED:
        node.send(link.neighbor, announcement)
    else:
        link.unacked[announcement.destination] = announcement
        link.unacked_since = math.inf
        node.after(0, Timer.SURELY, link)  # all from one bundle go in one frame


def send_unacked(node: Node, link: Link) -> None:
    link.probes, link.unacked_since = 0, node.now
    probe(node, link)


def probe_timed_out(node: Node, link: Link) -> bool:
    """Probe again, or give the link up and return True."""
    if link.probes < _misses_allowed(node, link):
        _probe(node, link)
        return False
    _give_up(node, link)
    return True


def heard(node: Node, link: Link) -> None:
    link.heard = node.now
    _forgive(link)
    if node.parameters.overhearing:
        link.packets = 0
    if not link.usable:
        try_again(node, link)


def expect(link: Link) -> None:
    """There is news that a link we gave up may be back, so the next try need not wait."""
    if not link.usable:
        link.probes, link.next_probe = 0, NEVER


def try_again(node: Node, link: Link) -> None:
    """See whether a link that we gave up is back, less often each time."""
    if not link.usable and node.now >= link.next_probe:
        backoff = node.parameters.probe_retry * 2 ** min(link.probes, 16)
        link.next_probe = node.now + min(backoff, node.parameters.period)
        link.probes += 1
        success = link.quality.round_trip_success if node.parameters.link_cost else 1
        for _ in range(min(round(1 / success), _MOST_AT_ONCE)):
            _send_probe(node, link)


def hear_probe(node: Node, link: Link, message: Probe) -> None:
    link.to_answer = message.id
    if message.id:
        link.quality.heard_report(message.loss)
    node.after(0, Timer.ACK, link)  # one answer to a frame, however many probes it holds


def acknowledge(node: Node, link: Link) -> None:
    node.send(link.neighbor, Ack(link.to_answer, _percent(link)))


def hear_ack(node: Node, link: Link, message: Ack) -> bool:
    """Return True if this brings the link back into use."""
    link.quality.heard_report(message.loss)
    if (sent := link.in_flight.pop(message.id, None)) is not None:
        sample = min(node.now - sent, _MAX_ROUND_TRIP)
        before = sample if link.round_trip is None else link.round_trip
        node.round_trip = link.round_trip = before + _SMOOTHING * (sample - before)
        overtaken = [id_ for id_, earlier in link.in_flight.items() if earlier < sent]
        for id_ in overtaken:
            del link.in_flight[id_]
        if link.usable:  # or else they were lost to a break, and say nothing of its quality
            link.quality.probe_answered(len(overtaken))
        if sent >= link.unacked_since:
            link.unacked.clear()
    revived = not link.usable
    if revived and node.last_break == link.given_up > node.now - node.parameters.period / 3:
        node.last_break = NEVER  # a false alarm: it was only slow, or unlucky
    if revived:
        node.note_link("link_back", link)
    link.usable = True
    confirm(node, link)
    return revived


def confirm(node: Node, link: Link) -> None:
    """The neighbour has shown that it hears us."""
    if link.usable:
        link.confirmed = node.now
        link.packets, link.relied = 0, math.inf
        _forgive(link)
        if not link.unacked:
            link.probes = 0
            node.timers.cancel((Timer.PROBE, link))


def hear_radio(node: Node, link: Link, *, delivered: bool) -> bool:
    """Return True if this ends the link."""
    node.counters["radio_evidence"] += 1
    if not node.parameters.yielding:
        (confirm if delivered else probe)(node, link)
        return False
    node.context.told[link.neighbor.interface] = node.now
    if delivered:
        link.vouched = node.now
        confirm(node, link)
        return False
    link.failures += 1
    crowded = context.is_crowded(node)
    # Each is a frame that the radio tried many times, so a few say more than unanswered probes do.
    enough = (_CROWDED_FAILURES if crowded else _FAILURES) + link.flukes
    if link.usable and link.failures >= enough:
        _give_up(node, link)
        return True
    if not crowded:  # or else the next packet will do
        probe(node, link)
    return False


def survey(node: Node) -> None:
    if node.request_limit.allows(node.now):
        node.broadcast([Probe()])


def _forgive(link: Link) -> None:
    """It is there after all, so that many failures in a row prove nothing."""
    if link.failures:
        link.flukes, link.failures = max(link.flukes, min(link.failures - 1, _MAX_FLUKES)), 0


def _give_up(node: Node, link: Link) -> None:
    link.usable, link.given_up = False, node.now
    link.unacked.clear()
    link.probes = 0
    node.timers.cancel((Timer.PROBE, link))
    if link.quality.is_clean:  # so it moved, and others may
        node.last_break = node.now
    node.counters["links_lost"] += 1
    node.note_link("link_lost", link)


def _probe(node: Node, link: Link) -> None:
    link.probes += 1
    _send_probe(node, link)
    # A busy link is slow, not broken.
    round_trip = node.round_trip if link.round_trip is None else link.round_trip
    wait = max(node.parameters.probe_retry * context.slowdown(node), 2 * round_trip)
    if context.is_crowded(node) or context.radio_tells(node, link):
        # The last may still be in the queue.
        wait = min(wait * 2 ** (link.probes - 1), max(wait, _MAX_ROUND_TRIP))
    node.timers.set((Timer.PROBE, link), node.now + wait)


def _send_probe(node: Node, link: Link) -> None:
    node.counters["probes_sent"] += 1
    link.probe_id = link.probe_id % _PROBE_IDS + 1
    link.in_flight[link.probe_id] = node.now
    node.send(link.neighbor, *link.unacked.values(), Probe(link.probe_id, _percent(link)))


def _misses_allowed(node: Node, link: Link) -> int:
    least, quality = node.parameters.probe_misses, link.quality
    if not node.parameters.link_cost:
        return least
    doubtful = not quality.is_clean or context.is_crowded(node)
    if doubtful and node.now - link.heard < node.parameters.period / 6:
        least = max(least, _MISSES_IF_UNKNOWN)  # it is in range, and may be weaker than we know yet
    failure = max(_FALSE_ALARM, 1 - quality.round_trip_success)
    return max(least, min(math.ceil(math.log(_FALSE_ALARM) / math.log(failure)), _MAX_MISSES))


def _percent(link: Link) -> int:
    return round(100 * link.quality.loss_in)
