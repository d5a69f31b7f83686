"""Lets the rounds of many destinations share a frame, whose headers cost more than six MAs do."""

from primed.protocol.prime import paper

_SPACING = 1 / 3  # periods between bundles that no packet waits for


class SpacedBundles(paper.Addition):
    bundler: paper.Bundler

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.yielding:
            hooks.routine_delay.append(self._until_next)

    def _until_next(self) -> float:
        return max(0, self.bundler.last_sent + _SPACING * self.parameters.period - self.now)
