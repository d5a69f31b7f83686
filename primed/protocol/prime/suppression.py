"""Counter-based suppression of a mesh member's broadcasts.

A member waits a moment before it relays, and keeps quiet if it has meanwhile heard enough copies.
The adaptive form asks for more copies when most links last a middling time.
"""

from collections import Counter

from primed.protocol.contract import Channel
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link, Waiting

_SLOT, _SLOTS = 3.0, 30  # link durations are taken over 90 s
_MIDDLING = (21.0, 75.0)  # seconds
_MAX_WAITING = 256


def heard(node: Node, link: Link, data: Data) -> None:
    if waiting := node.waiting.get(_key(data)):
        waiting.copies += 1
    if node.parameters.suppression == "adaptive":
        slots = node.forwarders.get(link.neighbor)
        if slots is None and len(node.forwarders) < node.parameters.max_neighbors:
            slots = node.forwarders[link.neighbor] = set()
        if slots is not None:
            slots.add(int(node.now // _SLOT))


def broadcast(node: Node, data: Data) -> None:
    if len(node.waiting) >= _MAX_WAITING:
        node.broadcast([data], Channel.DATA)
        return
    waiting = node.waiting[_key(data)] = Waiting(data)
    node.after(node.random.uniform(0, node.parameters.suppression_wait), Timer.SUPPRESS, waiting)


def wait_ended(node: Node, waiting: Waiting) -> None:
    assert isinstance(waiting.message, Data)
    node.waiting.pop(_key(waiting.message), None)
    if waiting.copies < node.copies_enough:
        node.broadcast([waiting.message], Channel.DATA)
    else:
        node.counters["relays_suppressed"] += 1


def adapt(node: Node) -> None:
    """Slide the window, and set the count by the interval that most link durations are in."""
    if node.parameters.suppression != "adaptive":
        return
    oldest = int(node.now // _SLOT) - _SLOTS
    kept = {n: {slot for slot in slots if slot > oldest} for n, slots in node.forwarders.items()}
    node.forwarders = {neighbor: slots for neighbor, slots in kept.items() if slots}
    intervals: Counter[int] = Counter()
    for slots in node.forwarders.values():
        ups = sum(slot - 1 not in slots for slot in slots)
        intervals[sum(len(slots) * _SLOT / ups >= bound for bound in _MIDDLING)] += 1
    node.copies_enough = 3 if intervals and intervals[1] == max(intervals.values()) else 2


def _key(data: Data) -> tuple[bytes, int, int]:
    return data.source, data.cargo.stream, data.cargo.number
