"""Keeps the present next hop unless another is clearly better, so that routes do not flap."""

from primed.protocol.common import NEVER
from primed.protocol.contract import Neighbor
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import HOP

_PATIENCE = 2.4  # periods since the next hop's last MA, so that we may miss one of its rounds
_SETTLING = 1 / 3  # periods for which we keep a new parent, since a change costs a whole branch


class StableRoutes(paper.Addition):
    neighbors: link.Neighbors
    searches: paper.Searches
    routes: paper.Routes

    def __post_init__(self) -> None:
        self._named: dict[paper.Destination, float] = self.runtime.table()  # a new parent

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.stable_routes:
            hooks.next_hop.append(self._favour_present)
            hooks.announcing.append(self._note_parent)

    def _note_parent(self, announcing: paper.Announcing) -> None:
        group, before = announcing.destination, announcing.before
        parents = group.announced.parents if group.is_group and group.announced else ()
        if parents and not (before and before.parents == parents):
            self._named[group] = self.now

    def _favour_present(self, choice: paper.Choice, best: Neighbor) -> Neighbor:
        destination, offers = choice.destination, choice.offers
        present, core = destination.next_hop, offers[best].round.core
        if present is None or present not in offers or offers[present].round.core != core:
            return best
        if present == best or self._is_settling(choice, present, best):
            return present
        stays = not self._is_better(choice, present, best) and self._waits(choice, present, best)
        return present if stays else best

    def _is_settling(self, choice: paper.Choice, present: Neighbor, best: Neighbor) -> bool:
        group = choice.destination
        until = self._named.get(group, NEVER) + _SETTLING * self.parameters.period
        far_better = 2 * choice.lengths[best] <= choice.lengths[present]
        if self.now >= until or far_better or self.searches.of(group):
            return False
        self.runtime.by(until, self.routes.choose, group)
        return True

    def _is_better(self, choice: paper.Choice, present: Neighbor, best: Neighbor) -> bool:
        """Link costs are estimates, so a small gain is as likely to be noise."""
        _, offers, lengths, _ = choice
        ours, other = self.neighbors.links[present], self.neighbors.links[best]
        gain, noise = lengths[present] - lengths[best], 4 if ours.quality.fades else 16
        # An interface's cost is exact, so a cheaper link to the same node is always worth taking.
        cheaper = gain > 0 and other.boot == ours.boot and other.base_cost < ours.base_cost
        clear = gain >= HOP // 2 + lengths[best] // noise
        return clear or cheaper or offers[best].cost < offers[present].cost

    def _waits(self, choice: paper.Choice, ours: Neighbor, other: Neighbor) -> bool:
        """A new round often comes first by a path that is no better. Wait for it by our own."""
        target, present, best = choice.destination, choice.offers[ours], choice.offers[other]
        if best.round == present.round:
            return True
        awaited = self.searches.of(target) or any(path.steered for path in target.reverse_paths)
        until = present.heard + _PATIENCE * self.parameters.period
        if awaited or self.now >= until:
            return False
        self.runtime.by(until, self.routes.choose, target)
        return True
