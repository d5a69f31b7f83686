"""Repairs a route at once, where the paper waits for the next round.

That begins as soon as the next hop is overdue. Traffic stays on its link until there is another
path, so a false alarm costs an MR and loses no packet.
"""

from primed.protocol.prime import paper
from primed.protocol.prime.link import Budget, Link, LinkChanged, Neighbors


class LocalRepair(paper.Addition):
    neighbors: Neighbors
    budget: Budget
    destinations: paper.Destinations
    searches: paper.Searches

    def __post_init__(self) -> None:
        self._repairs: dict[paper.Destination, Link] = self.runtime.table()  # round which link
        self.runtime.on(LinkChanged, self._follow)

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.local_repair:
            hooks.repairs_at_once.append(lambda _: True)

    def _follow(self, event: LinkChanged) -> None:
        link, searches = event.link, self.searches
        if not link.overdue:
            for destination in [d for d, avoided in self._repairs.items() if avoided is link]:
                del self._repairs[destination]
                if link.usable and destination.route:
                    searches.end(destination)
        elif self.parameters.local_repair:
            for destination in list(self.destinations.known.values()):
                stuck = destination.next_hop == link.neighbor and searches.is_needed(destination)
                if stuck and self.budget.allows_repair(link.neighbor.interface):
                    self._repairs[destination] = link
                    searches.start_with(destination, searches.first_horizon(destination))
