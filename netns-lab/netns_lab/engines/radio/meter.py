"""Records how much of the channel a run used, and where."""

from collections.abc import Iterator

from netns_lab.engines import snapshots
from netns_lab.engines.radio.counters import Counters
from netns_lab.engines.recording import Recording


class Meter:
    def __init__(self, counters: Counters, recording: Recording, *, replay: bool) -> None:
        self._counters, self._recording = counters, recording
        self._replay = replay and recording.plan.radio is not None
        self._first = self._last = counters.nodes()
        self._last_time = 0.0

    def times(self) -> Iterator[float]:
        """The times at which the engine is to call `read`."""
        plan = self._recording.plan
        step = snapshots.interval(plan) if self._replay else plan.duration
        yield from (number * step for number in range(max(1, round(plan.duration / step))))
        yield plan.duration

    def read(self, time: float) -> None:
        recording, nodes = self._recording, self._counters.nodes()
        if time == 0:
            self._first = nodes
        elif self._replay:
            spent = (now.busy - then.busy for now, then in zip(nodes, self._last, strict=True))
            shares = [min(1, seconds / (time - self._last_time)) for seconds in spent]
            recording.busy.append((self._last_time, [round(100 * share) for share in shares]))
        self._last, self._last_time = nodes, time
        since_start = list(zip(nodes, self._first, strict=True))
        recording.attempts = int(sum(now.attempts - then.attempts for now, then in since_start))
        if recording.plan.radio:
            recording.airtime = sum(now.airtime - then.airtime for now, then in since_start)
            recording.control_airtime = sum(
                now.control_airtime - then.control_airtime for now, then in since_start
            )
