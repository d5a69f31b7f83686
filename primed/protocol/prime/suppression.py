"""Counter-based suppression of a mesh member's broadcasts.

A member waits a moment before it relays, and keeps quiet if it has meanwhile heard enough copies.
"""

from primed.protocol.contract import Channel
from primed.protocol.prime.messages import Data
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link, Waiting

_MAX_WAITING = 256


def heard(node: Node, link: Link, data: Data) -> None:
    if waiting := node.waiting.get(_key(data)):
        waiting.copies += 1
    if node.parameters.suppression == "adaptive":
        node.forwarders.heard(link.neighbor, node.now, node.parameters.max_neighbors)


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
    enough = node.forwarders.copies_enough(node.now)
    if node.parameters.suppression == "adaptive":
        node.copies_enough = enough


def _key(data: Data) -> tuple[bytes, int, int]:
    return data.source, data.cargo.stream, data.cargo.number
