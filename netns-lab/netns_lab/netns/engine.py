"""Running a plan in real time, on a mesh of namespaces."""

import time
from contextlib import ExitStack

import trio

from netns_lab.netns.capture import Capture
from netns_lab.netns.mesh import Mesh
from netns_lab.netns.traffic import Traffic
from netns_lab.options import Options
from netns_lab.plan import Join, Kill, Leave, Plan, SetLinks, Start, Step
from netns_lab.recording import DRAIN, SLOT, Recording
from netns_lab.routing import SETTLE, Routing

_LATE = 0.05  # seconds; later than this is on the scale of the protocols' own timers
_LATE_SHARE = 0.01


def run(plan: Plan, routing: Routing, options: Options) -> Recording:
    with Mesh.for_plan(plan, routing, options) as mesh, ExitStack() as stack:
        player = _Player(plan, mesh, options, stack)
        try:
            trio.run(player.play)
        except BaseExceptionGroup as group:
            raise _first_of(group) from None
        return player.recording


class _Player:
    def __init__(self, plan: Plan, mesh: Mesh, options: Options, stack: ExitStack) -> None:
        self.recording = Recording(plan, medium={"loss": "nftables"})
        self._plan = plan
        self._mesh = mesh
        self._options = options
        self._start = time.monotonic() + SETTLE
        self._traffic = Traffic(mesh, self.recording, self._now, stack)
        self._capture = Capture(mesh.keeper, self.recording, self._now)
        stack.enter_context(self._capture.socket)
        self._killed: set[int] = set()
        self._lateness: list[float] = []

    async def play(self) -> None:
        for join in self._plan.members:
            self._take(join)
        self._start = time.monotonic() + SETTLE
        end = self._plan.duration + DRAIN
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._capture.run)
            nursery.start_soon(self._traffic.run)
            nursery.start_soon(self._take_steps)
            with self._options.progress.stage("running the traffic", end) as reached:
                while self._now() < end or len(self.recording.sent) < self._packets():
                    await trio.sleep(SLOT)
                    reached(self._now())
            nursery.cancel_scope.cancel()
        self._warn()

    def _now(self) -> float:
        return time.monotonic() - self._start

    def _packets(self) -> int:
        return sum(flow.count for flow in self._plan.flows)

    async def _take_steps(self) -> None:
        for due, step in self._plan.steps:
            await trio.sleep(max(0, due - self._now()))
            self._lateness.append(self._now() - due)
            await trio.to_thread.run_sync(self._take, step)

    def _take(self, step: Step) -> None:
        match step:
            case SetLinks(changes):
                self._mesh.keeper.set_links(changes)
            case Kill(node):
                self._killed.add(node)
                self._mesh.nodes[node].kill()
            case Start(node):
                self._killed.discard(node)
                self._mesh.nodes[node].start(wait=False)
            case Join(node, group):
                self._traffic.join(node, group)
            case Leave(node, group):
                self._traffic.leave(node, group)

    def _warn(self) -> None:
        warnings = self.recording.warnings
        lateness = self._traffic.lateness + self._lateness
        late = sum(delay > _LATE for delay in lateness)
        if late > _LATE_SHARE * len(lateness):
            warnings.append(
                f"the host was too busy to keep time: {late / len(lateness):.0%} of packets and"
                f" events were over {_LATE * 1000:.0f} ms late, the worst by {max(lateness):.2f} s"
            )
        if missed := self._capture.missed():
            warnings.append(f"{missed:,} frames came too fast to be counted")
        for number, node in enumerate(self._mesh):
            if number not in self._killed and (failure := node.failure()):
                warnings.append(failure)


def _first_of(error: BaseException) -> BaseException:
    return _first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
