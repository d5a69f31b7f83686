"""A run's radio channel: how much it was used, and whether ns-3 kept to real time."""

import trio

from netns_lab.engines.netns.clock import RunClock
from netns_lab.engines.netns.testbed.client import Client
from netns_lab.engines.radio.counters import Counters
from netns_lab.engines.radio.meter import Meter
from netns_lab.engines.recording import Recording

_LATE_SHARE = 0.01


class Channel:
    def __init__(self, supervisor: Client, recording: Recording, *, replay: bool) -> None:
        self._supervisor = supervisor
        _, (descriptor,) = supervisor.ask("radio_counters")
        self._counters = Counters(descriptor)
        self._meter = Meter(self._counters, recording, replay=replay)
        # What happened while the daemons were starting does not spoil the run.
        self._before, self._missed_before = self._counters.run(), self._missed()

    def close(self) -> None:
        self._counters.close()

    async def meter(self, clock: RunClock) -> None:
        for time in self._meter.times():
            await clock.until(time)
            self._meter.read(time)

    async def watch(self) -> None:
        """End the run early if ns-3 dies, since nothing is carried after that."""
        while True:
            await trio.sleep(1)
            await trio.to_thread.run_sync(self._missed)

    def warnings(self) -> list[str]:
        now, symptoms = self._counters.run(), []
        late, frames = now.late - self._before.late, now.delivered - self._before.delivered
        if late > _LATE_SHARE * frames:
            symptoms.append(f"{late / frames:.0%} of frames arrived over 20 ms late")
        if missed := self._missed() - self._missed_before:
            symptoms.append(f"{missed:,} frames came too fast for it, and were lost")
        return [f"the radio did not keep time: {symptom}" for symptom in symptoms]

    def _missed(self) -> int:
        return int(self._supervisor.ask("radio_missed")[0]["missed"])
