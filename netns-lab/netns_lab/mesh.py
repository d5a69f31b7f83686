"""The public `Mesh`: a network of namespaces that can also play its scenario, and report on it."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from netns_lab import runs
from netns_lab.analysis import results
from netns_lab.analysis.results import Results
from netns_lab.engines import routing as routings
from netns_lab.engines.netns.engine import Runner
from netns_lab.engines.netns.testbed import mesh
from netns_lab.engines.options import Options
from netns_lab.engines.recording import Recording
from netns_lab.errors import LabError, UsageError
from netns_lab.report import pages
from netns_lab.scenario import load

T = TypeVar("T")

_POLL = 0.02


class Mesh(mesh.Mesh):
    """The nodes and links of a scenario as they are at time 0, with a daemon ready in each node."""

    def __init__(
        self,
        scenario: load.Source,
        *,
        protocol: str = "prime",
        daemon: str | Sequence[str] | None = None,
        warmup: float | None = None,
        seed: int | None = None,
        logs: str | os.PathLike[str] | None = None,
        pcap: bool = False,
        start: bool = True,
        radio: str | None = None,
    ) -> None:
        plan = load.load(scenario, seed=seed, assignments=[f"radio={radio}"] if radio else ())
        routing = routings.command(daemon) if daemon else routings.choose(protocol, plan.parameters)
        options = Options(Path(logs) if logs else None, pcap, warmup=warmup)
        self._plan, self._routing = plan, routing
        self.playback: Playback | None = None
        super().__init__(plan, routing, options, start=start)

    def play(self) -> "Playback":
        """Play the scenario's movement, events and traffic in the background. Return at time 0."""
        if self.playback:
            raise UsageError("a mesh plays its scenario only once")
        options = Options(replay=True)
        self.playback = Playback(
            lambda stack: Runner(self._plan, self._routing, self, options, stack),
            self._routing.name,
        )
        self.playback.until(0)
        return self.playback

    def wait_for(self, condition: Callable[[], T], timeout: float = 30) -> T:
        """Return the condition's value once that is true."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if self.playback:
                self.playback.check()
            if time.monotonic() > deadline:
                raise TimeoutError(f"the condition was still {value!r} after {timeout:g} s")
            time.sleep(_POLL)
        return value

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """End the playback, and write there what `netns-lab run --out` does. Return the page."""
        if self.playback is None:
            raise UsageError("there is nothing to report before `play`")
        self.playback.stop()
        Path(folder).mkdir(parents=True, exist_ok=True)
        runs.save(self.playback.recording(), self.playback.wait(), Path(folder))
        return Path(folder, pages.NAME)

    def close(self) -> None:
        if self.playback:
            self.playback.stop()
        super().close()


class Playback:
    """A scenario that is being played, by a thread of its own."""

    def __init__(self, make_runner: Callable[[ExitStack], Runner], protocol: str) -> None:
        self._protocol, self._stack = protocol, ExitStack()
        self._runner = make_runner(self._stack)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def time(self) -> float:
        """Seconds since the scenario's time 0."""
        return self._runner.clock.now()

    def until(self, moment: float) -> None:
        """Wait for that time of the scenario, or for its end."""
        while self._thread.is_alive() and (left := moment - self.time) > 0:
            self._thread.join(min(left, _POLL))
        self.check()

    def wait(self) -> Results:
        """Wait for the scenario's end, and return the results."""
        return results.summarise(self.recording(), self._protocol, "netns")

    def stop(self) -> None:
        self._runner.stopping = True
        self._thread.join()

    def recording(self) -> Recording:
        self._thread.join()
        self.check()
        return self._recording

    def check(self) -> None:
        if self._error:
            raise LabError(f"the scenario could not be played: {self._error}") from self._error

    def _run(self) -> None:
        try:
            with self._stack:
                self._recording = self._runner.run()
        except BaseException as error:
            self._error = error
