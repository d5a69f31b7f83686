"""A receiver's part: answering a discovery, and predicting a path when data stops (2.3 to 2.5)."""

from itertools import islice

from msgspec import Struct

from primed.protocol.addresses import Address, is_group
from primed.protocol.common.positions import TimedFix, unpack
from primed.protocol.common.unbundled import BasicMechanism
from primed.protocol.lpbr import geometry
from primed.protocol.lpbr.discovery import Discovery
from primed.protocol.lpbr.links import Links
from primed.protocol.lpbr.messages import MAX_PATH, Data, Error, Path, Reply, Request
from primed.protocol.lpbr.parameters import RANGE, LpbrParameters

MAX_PATHS = 8  # that are disjoint
_MAX_COPIES, _MAX_VECTORS = 32, MAX_PATH - 1  # that we keep of one discovery
_LOOK_AHEAD = 1.0  # seconds, as in the formula of 2.3


class _Flow(Struct, eq=False):
    """What the latest discovery of one source has taught us."""

    source: Address
    destination: Address
    discovery: int
    touched: float
    fixes: dict[Address, TimedFix] = {}
    peers: set[Address] = set()  # the group's other receivers
    paths: list[Path] = []  # that requests took, from us back
    answered: bool = False
    replies: int = 0  # in our last batch, less those that have failed
    predicted: bool = False  # that batch went by predicted paths


class Receiver(BasicMechanism[LpbrParameters]):
    links: Links
    discovery: Discovery

    def __post_init__(self) -> None:
        self._flows: dict[tuple[Address, Address], _Flow]  # by source and destination
        self._flows = self.runtime.soft_table("sources", lambda flow: flow.touched)
        self.runtime.gauge("vectors", lambda: sum(len(f.fixes) for f in self._flows.values()))

    def hear_request(self, request: Request, *, first: bool) -> None:
        key = request.source, request.destination
        flow = self._flows.get(key)
        if first and self.runtime.has_room(self._flows, key):
            if flow:
                self.runtime.forget(flow)
            flow = self._flows[key] = _Flow(*key, request.id, self.now)
            self.runtime.start(self.parameters.gather_time, self._answer, flow)
        if flow is None or flow.discovery != request.id or len(flow.paths) >= _MAX_COPIES:
            return
        flow.paths.append((self.runtime.address, *(v.address for v in reversed(request.vectors))))
        for vector in request.vectors:
            if vector.fix and len(flow.fixes) < _MAX_VECTORS:
                # We date it by our own clock, since a request takes far less time than links last.
                flow.fixes.setdefault(vector.address, TimedFix(unpack(vector.fix), self.now))
                if vector.receiver:
                    flow.peers.add(vector.address)

    def hear_data(self, data: Data) -> None:
        self.runtime.counters["packets_arrived"] += 1
        self.runtime.counters["hops_travelled"] += len(data.path) - 1
        if flow := self._flows.get((data.source, data.destination)):
            flow.touched = self.now
            if flow.answered and data.gap and self._can_predict(flow):
                overdue = self.links.overdue_after(data.gap / 1000, data.spares)
                self.runtime.cancel(self._predict, flow)
                self.runtime.start(overdue, self._predict, flow)

    def hear_error(self, error: Error) -> None:
        """A reply of ours has not got through."""
        flow = self._flows.get((error.source, error.destination))
        if flow is None or error.lost is None or not flow.replies:
            return
        flow.replies -= 1
        flow.paths = [p for p in flow.paths if not geometry.uses(p, error.path[0], error.lost)]
        if flow.replies:
            return
        if flow.predicted:
            self.runtime.counters["predictions_failed"] += 1
            flow.fixes.clear()  # 2.5: the source will flood
        elif flow.paths:
            self._answer(flow)
        elif is_group(flow.destination):  # its source may not know that it is missing us
            self.discovery.call(flow.destination)

    def _answer(self, flow: _Flow) -> None:
        chosen: list[Path] = []
        for path in sorted(flow.paths, key=len):  # 6.2
            if path not in chosen and all(set(path[1:-1]).isdisjoint(other) for other in chosen):
                chosen.append(path)
        self._reply(flow, chosen, predicted=False)

    def _can_predict(self, flow: _Flow) -> bool:
        located = self.discovery.location is not None
        return self.parameters.prediction and located and flow.source in flow.fixes

    def _predict(self, flow: _Flow) -> None:
        us, here = self.runtime.address, self.discovery.location
        if not (here and self._can_predict(flow) and self.runtime.is_receiver(flow.destination)):
            return
        fixes = {a: fix.at(self.now + _LOOK_AHEAD) for a, fix in (flow.fixes | {us: here}).items()}
        graph = geometry.topology(fixes, self.parameters.radio_range or RANGE)
        paths = list(islice(geometry.disjoint_paths(graph, us, flow.source), MAX_PATHS))
        if is_group(flow.destination) and self.parameters.multicast == "r-mlpbr":  # 4.7
            paths.sort(key=lambda path: (len(set(path[1:-1]) - flow.peers), len(path)))
        self.runtime.counters.update(predictions=1, predictions_failed=0 if paths else 1)
        self._reply(flow, paths, predicted=True)

    def _reply(self, flow: _Flow, paths: list[Path], *, predicted: bool) -> None:
        several = self.parameters.multipath and not is_group(flow.destination)
        paths = paths[: MAX_PATHS if several else 1]
        flow.replies, flow.predicted, flow.answered = len(paths), predicted, True
        batch = self.runtime.new_id(), predicted, self._can_predict(flow)
        for path in paths:
            self.links.send_routed(Reply(flow.source, flow.destination, path, 0, 0, *batch))
