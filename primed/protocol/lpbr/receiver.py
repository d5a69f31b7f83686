"""A receiver's part: answering a discovery, and predicting a path when data stops (2.3 to 2.5)."""

from functools import partial
from itertools import islice

from primed.protocol.addresses import is_group
from primed.protocol.common import positions
from primed.protocol.lpbr import discovery, geometry, hops
from primed.protocol.lpbr.messages import MAX_PATH, Data, Error, Path, Reply, Request
from primed.protocol.lpbr.node import Node, Receiving
from primed.protocol.lpbr.parameters import RANGE

MAX_PATHS = 8  # that are disjoint
_MAX_COPIES, _MAX_VECTORS = 32, MAX_PATH - 1  # that we keep of one discovery
_LOOK_AHEAD = 1.0  # seconds, as in the formula of 2.3


def hear_request(node: Node, request: Request, *, first: bool) -> None:
    key = request.source, request.destination
    if first and node.has_room(node.receiving, key):
        flow = node.receiving[key] = Receiving(*key, request.id, node.now)
        node.cancel(("receiving", key))
        node.after(node.parameters.gather_time, ("receiving", key), partial(_answer, node, flow))
    known = node.receiving.get(key)
    if known is None or known.discovery != request.id or len(known.paths) >= _MAX_COPIES:
        return
    known.paths.append((node.address, *(vector.address for vector in reversed(request.vectors))))
    for vector in request.vectors:
        if vector.fix and len(known.fixes) < _MAX_VECTORS:
            # Dated by our own clock: a request takes far less time than a link lasts.
            known.fixes.setdefault(
                vector.address, positions.TimedFix(positions.unpack(vector.fix), node.now)
            )
            if vector.receiver:
                known.peers.add(vector.address)


def hear_data(node: Node, data: Data) -> None:
    key = data.source, data.destination
    node.counters["packets_arrived"] += 1
    node.counters["hops_travelled"] += len(data.path) - 1
    if (flow := node.receiving.get(key)) is None:
        return
    flow.touched = node.now
    if flow.answered and data.gap and _can_predict(node, flow):
        overdue = node.patience(data.gap / 1000, data.spares)
        node.cancel(("receiving", key))
        node.after(overdue, ("receiving", key), partial(_predict, node, flow))


def hear_error(node: Node, error: Error) -> None:
    """A reply of ours has not got through."""
    flow = node.receiving.get((error.source, error.destination))
    if flow is None or error.lost is None or not flow.replies:
        return
    flow.replies -= 1
    flow.paths = [path for path in flow.paths if not geometry.uses(path, error.path[0], error.lost)]
    if flow.replies:
        return
    if flow.predicted:
        node.counters["predictions_failed"] += 1
        flow.fixes.clear()  # 2.5: the source will flood
    elif flow.paths:
        _answer(node, flow)
    elif is_group(flow.destination):  # whose source may not know that it is missing us
        discovery.call(node, flow.destination)


def _answer(node: Node, flow: Receiving) -> None:
    chosen: list[Path] = []
    for path in sorted(flow.paths, key=len):  # 6.2
        if path not in chosen and all(set(path[1:-1]).isdisjoint(other) for other in chosen):
            chosen.append(path)
    _reply(node, flow, chosen, predicted=False)


def _can_predict(node: Node, flow: Receiving) -> bool:
    return node.parameters.prediction and node.located is not None and flow.source in flow.fixes


def _predict(node: Node, flow: Receiving) -> None:
    if not (_can_predict(node, flow) and node.located and node.wants(flow.destination)):
        return
    sightings = flow.fixes | {node.address: node.located}
    fixes = {address: seen.at(node.now + _LOOK_AHEAD) for address, seen in sightings.items()}
    graph = geometry.topology(fixes, node.parameters.radio_range or RANGE)
    paths = list(islice(geometry.disjoint_paths(graph, node.address, flow.source), MAX_PATHS))
    if is_group(flow.destination) and node.parameters.multicast == "r-mlpbr":  # 4.7
        paths.sort(key=lambda path: (len(set(path[1:-1]) - flow.peers), len(path)))
    node.counters["predictions"] += 1
    node.counters["predictions_failed"] += not paths
    _reply(node, flow, paths, predicted=True)


def _reply(node: Node, flow: Receiving, paths: list[Path], *, predicted: bool) -> None:
    several = node.parameters.multipath and not is_group(flow.destination)
    paths = paths[: MAX_PATHS if several else 1]
    flow.replies, flow.predicted, flow.answered = len(paths), predicted, True
    about = node.new_id(), predicted, _can_predict(node, flow)
    for path in paths:
        hops.pass_on(node, Reply(flow.source, flow.destination, path, 0, 0, *about))
