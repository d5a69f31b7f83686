"""Which neighbours hear us (III-G).

The paper overhears the next hop's relaying as an acknowledgement, which Wi-Fi allows only for
broadcasts. So a link is probed while it carries data, and at no other time. One that fails stays
out of use until it answers a probe, which also keeps us off links that work one way.
"""

from primed.protocol.prime.messages import Ack, Probe
from primed.protocol.prime.node import Link, Node, Timer

_SMOOTHING = 0.25
_MAX_ROUND_TRIP = 1.0


def check(node: Node, link: Link) -> None:
    """We are relying on this link now: probe it, unless it has just proved itself."""
    # A little under the interval, so that reports of a flow that far apart each lead to a probe.
    proven = node.now - link.confirmed < 0.8 * node.parameters.probe_interval
    if link.usable and not link.probes and not proven:
        link.first_probe = node.now
        _probe(node, link)


def probe_timed_out(node: Node, link: Link) -> bool:
    """Probe again, or give the link up and return True."""
    if link.probes < node.parameters.probe_misses:
        _probe(node, link)
        return False
    link.usable = False
    node.counters["links_lost"] += 1
    return True


def heard(node: Node, link: Link) -> None:
    """A frame came. If we had given the link up, see now and then whether it is back."""
    link.heard = node.now
    if not link.usable and node.now >= link.next_probe:
        backoff = node.parameters.probe_retry * 2 ** min(link.probes, 16)
        link.next_probe = node.now + min(backoff, node.parameters.period)
        link.probes += 1
        link.first_probe = node.now
        node.send(link.neighbor, Probe())


def hear_probe(node: Node, link: Link) -> None:
    node.after(0, Timer.ACK, link)  # one answer to a frame, however many probes it holds


def acknowledge(node: Node, link: Link) -> None:
    node.send(link.neighbor, Ack())


def hear_ack(node: Node, link: Link) -> bool:
    """Return True if this brings the link back into use."""
    sample = min(node.now - link.first_probe, _MAX_ROUND_TRIP)
    if link.probes and node.now - link.first_probe < node.parameters.period:
        before = sample if link.round_trip is None else link.round_trip
        link.round_trip = before + _SMOOTHING * (sample - before)
    revived = not link.usable
    link.usable = True
    confirm(node, link)
    return revived


def confirm(node: Node, link: Link) -> None:
    """The neighbour has shown that it hears us."""
    if link.usable:
        link.confirmed = node.now
        link.probes = 0
        node.timers.cancel((Timer.PROBE, link))


def survey(node: Node) -> None:
    if node.request_limit.allows(node.now):
        node.broadcast([Probe()])


def _probe(node: Node, link: Link) -> None:
    link.probes += 1
    node.send(link.neighbor, Probe())
    # A busy link is slow, not broken.
    node.after(max(node.parameters.probe_retry, 3 * (link.round_trip or 0)), Timer.PROBE, link)
