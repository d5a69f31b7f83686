"""Keeps the present next hop unless another is clearly better, so that routes do not flap."""

from primed.protocol.contract import Neighbor
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import HOP

_WAIT = 1 / 6  # of a period, for the present next hop to relay a new round
_FAR_WORSE = 8 * HOP  # before we take a path that is this much longer, we wait a whole period


class StableRoutes(paper.Addition):
    neighbors: link.Neighbors
    searches: paper.Searches
    routes: paper.Routes

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.stable_routes:
            hooks.next_hop.append(self._favour_present)

    def _favour_present(self, choice: paper.Choice, best: Neighbor) -> Neighbor:
        destination, offers, lengths, _ = choice
        present = destination.next_hop
        if present is None or present not in offers or present == best:
            return best
        # Link costs are estimates, so a small gain is as likely to be noise.
        gain = lengths[present] - lengths[best]
        better = gain >= HOP // 2 + lengths[best] // 16 or offers[best].cost < offers[present].cost
        # An interface's cost is exact, so a cheaper link to the same node is always worth taking.
        ours, other = self.neighbors.links[present], self.neighbors.links[best]
        cheaper = gain > 0 and other.boot == ours.boot and other.base_cost < ours.base_cost
        if better or cheaper or not self._waits(choice, present, best):
            return best
        return present

    def _waits(self, choice: paper.Choice, ours: Neighbor, other: Neighbor) -> bool:
        """A new round often comes first by a path that is no better. Wait for it by our own."""
        target, present, best = choice.destination, choice.offers[ours], choice.offers[other]
        if best.round == present.round:
            return True
        awaited = self.searches.of(target) or any(path.steered for path in target.reverse_paths)
        far_worse = choice.lengths[other] - choice.lengths[ours] >= _FAR_WORSE
        until = best.heard + self.parameters.period * (1 if far_worse else _WAIT)
        if awaited or best.round.core != present.round.core or self.now >= until:
            return False
        self.runtime.by(until, self.routes.choose, target)
        return True
