"""Getting a group's lost packets back, hop by hop.

Each node of the mesh keeps what it relayed for a short time. One that sees a gap in a stream's
numbers asks the neighbour that the stream now comes from. That covers a lost frame, and also the
packets that went by while a branch was being repaired.
"""

from msgspec.structs import replace

from primed.protocol.contract import Channel
from primed.protocol.prime import context
from primed.protocol.prime.messages import MAX_MISSING, Data, Gap
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link, Stream

_ASKS = 5  # for each packet, with twice the wait each time
_CROWDED_ASKS = 2
_TOO_BUSY = 0.3  # in a crowd: beyond this, asking loses more packets than it gets back
_OVERHEAD = 512  # bytes of bookkeeping charged to each packet


def remember(node: Node, data: Data) -> None:
    kept, key = node.kept, (data.source, data.cargo.stream, data.cargo.number)
    if node.parameters.recovery_time and key not in kept:
        kept[key] = node.now, data
        node.kept_bytes += len(data.cargo.packet) + _OVERHEAD
        while node.kept_bytes > node.parameters.max_recovery_bytes:
            _forget_oldest(node)


def heard(node: Node, link: Link, data: Data) -> None:
    """A packet came that we are to deliver or relay."""
    if not node.parameters.recovery_time:
        return
    number, key = data.cargo.number, (data.source, data.cargo.stream)
    stream = node.streams.get(key)
    if stream is None:
        if len(node.streams) >= node.parameters.max_streams:
            return
        stream = node.streams[key] = Stream(*key, data.destination, number, number, link, node.now)
        if number < MAX_MISSING and data.destination in node.groups:  # it has only just begun
            _miss_earlier(
                node, stream, [n for n in range(number) if not node.delivered.has(key, n)]
            )
    elif number > stream.highest:
        if 1 < number - stream.highest <= MAX_MISSING:  # a longer gap is overload: do not add to it
            _miss(node, stream, list(range(stream.highest + 1, number)))
        stream.highest, stream.upstream, stream.heard = number, link, node.now
    else:
        stream.missing.pop(number, None)


def ask(node: Node, stream: Stream) -> None:
    crowded = context.is_crowded(node)
    if crowded and node.context.peak > _TOO_BUSY:
        stream.missing.clear()
    if not stream.missing or stream.upstream.neighbor.interface not in node.interfaces:
        return
    node.send(
        stream.upstream.neighbor, Gap(stream.source, stream.group, stream.id, (*stream.missing,))
    )
    most = _CROWDED_ASKS if crowded else _ASKS
    stream.missing = {n: asks + 1 for n, asks in stream.missing.items() if asks + 1 < most}
    if stream.missing:
        wait = node.parameters.probe_retry * 2 ** min(stream.missing.values())
        node.after(max(wait, 3 * (stream.upstream.round_trip or 0)), Timer.ASK, stream)


def hear_gap(node: Node, link: Link, gap: Gap) -> None:
    # A slow stream's gap shows only when its next packet comes, so a short one may be older.
    oldest = _longest_kept(node) if len(gap.numbers) <= 2 else node.parameters.recovery_time
    for number in gap.numbers:
        kept, data = node.kept.get((gap.source, gap.stream, number), (0.0, None))
        if data and node.now - kept <= oldest and node.resend_limit.allows(node.now):
            node.counters["packets_resent"] += 1
            again = replace(data, next_hop=link.identity, previous_hop=None)
            node.send(link.neighbor, again, channel=Channel.DATA)
    # What went by before we joined the mesh, we can ask for in turn, and relay when it comes.
    if stream := node.streams.get((gap.source, gap.stream)):
        _miss_earlier(node, stream, [number for number in gap.numbers if number < stream.lowest])


def sweep(node: Node) -> None:
    while node.kept and node.now - next(iter(node.kept.values()))[0] > _longest_kept(node):
        _forget_oldest(node)
    before = node.now - 2 * _longest_kept(node)
    node.streams = {key: stream for key, stream in node.streams.items() if stream.heard > before}


def _longest_kept(node: Node) -> float:
    return max(node.parameters.recovery_time, node.parameters.active_time)


def _miss_earlier(node: Node, stream: Stream, numbers: list[int]) -> None:
    """Once only for each number, so that neighbours cannot keep each other asking."""
    if numbers:
        stream.lowest = min(numbers)
        _miss(node, stream, numbers)


def _miss(node: Node, stream: Stream, numbers: list[int]) -> None:
    stream.missing |= dict.fromkeys(numbers, 0)
    for number in sorted(stream.missing)[:-MAX_MISSING]:
        del stream.missing[number]
    # It may only have been overtaken.
    wait = node.parameters.batch_delay / 3 if context.is_crowded(node) else node.parameters.jitter
    node.after(wait, Timer.ASK, stream)


def _forget_oldest(node: Node) -> None:
    _, (_, data) = node.kept.popitem(last=False)
    node.kept_bytes -= len(data.cargo.packet) + _OVERHEAD
