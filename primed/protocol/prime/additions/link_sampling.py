"""Gives the neighbours enough bundles to judge their links to us by.

On a radio that adapts its rate, a long link takes thirty times the airtime of a short one, and only
its loss shows which it is. One round in three seconds is too few bundles to count. So a node near
traffic repeats its MAs in turn, which also gives its offers to any neighbour that missed them.
"""

from primed.protocol.common import NEVER
from primed.protocol.prime import paper
from primed.protocol.prime.link import Budget, Neighbors

_FIRST = 20  # bundles after a silence, which no budget holds up: until then, routes are guesses
_FIRST_PAUSE, _LATER_PAUSE = 1 / 10, 1 / 2  # periods


class LinkSampling(paper.Addition):
    neighbors: Neighbors
    budget: Budget
    bundler: paper.Bundler

    def __post_init__(self) -> None:
        self._announced: dict[paper.Destination, None] = self.runtime.table()  # the latest last
        self._bundles, self._last = 0, NEVER

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.link_cost:
            hooks.announcing.append(self._note)

    def _note(self, announcing: paper.Announcing) -> None:
        if any(self.neighbors.rates(name).adapts for name in self.runtime.interfaces):
            self._announced.pop(announcing.destination, None)
            self._announced[announcing.destination] = None
            if self._last < self.now:
                silent = self.now - self._last > self.parameters.memory_time
                self._bundles, self._last = 1 if silent else self._bundles + 1, self.now
                self._wait()

    def _wait(self) -> None:
        pause = self.parameters.period * (_FIRST_PAUSE if self._bundles < _FIRST else _LATER_PAUSE)
        self.runtime.at(self.now + self.runtime.random.uniform(0.5, 1.5) * pause, self._repeat)

    def _repeat(self) -> None:
        while self._announced and not self._is_current(oldest := next(iter(self._announced))):
            del self._announced[oldest]
        if not self._announced:
            return
        if self._bundles < _FIRST or all(map(self.budget.allows_repair, self.runtime.interfaces)):
            self.bundler.announce(oldest)
        else:
            self._wait()

    def _is_current(self, destination: paper.Destination) -> bool:
        fresh = destination.route_age(self.now) < self.parameters.fresh_time
        return fresh and paper.enclave.relays(self.runtime, destination)
