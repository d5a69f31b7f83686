"""Lets the rounds of many destinations share a frame, whose headers cost more than six MAs do."""

from primed.protocol.prime import paper
from primed.protocol.prime.messages import FAR

_SPACING = 1 / 3  # periods between bundles that no packet waits for


class SpacedBundles(paper.Addition):
    bundler: paper.Bundler

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.yielding:
            hooks.routine_delay.append(self._until_next)

    def _until_next(self, destination: paper.Destination) -> float:
        if destination.route and destination.route.reach == FAR:
            return 0  # it has far to go before the next round makes it useless
        return max(0, self.bundler.last_sent + _SPACING * self.parameters.period - self.now)
