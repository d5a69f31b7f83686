"""The unicast routes that CAMP's branches follow. Another protocol finds them."""

from primed.protocol import contract
from primed.protocol.addresses import Address
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.common.unbundled import BasicMechanism


class UnicastRoutes(BasicMechanism[CampParameters]):
    protocol: contract.Protocol

    def __post_init__(self) -> None:
        self.next_hops: dict[Address, contract.Neighbor] = {}  # the paper's routing table, RT
        self._changed: set[Address] = set()

    def handle(self, event: contract.Event) -> float | None:
        """Give the unicast protocol an event. Return the distance, if that is its answer."""
        distance = None
        for action in self.protocol.handle(event, self.now):
            match action:
                case contract.Distance():
                    distance = action.distance
                    continue
                case contract.SetRoute(destination, next_hop):
                    self.next_hops[destination] = next_hop
                    self._changed.add(destination)
                case contract.DropRoute(destination):
                    del self.next_hops[destination]
            self.runtime.actions.append(action)
        return distance

    def request(self, target: Address) -> float | None:
        """The unicast protocol works on demand, so a route lasts only while we ask for it."""
        return self.handle(contract.RouteWanted(target))

    def reaches(self, target: Address) -> bool:
        return target in self.next_hops or target in self.runtime.addresses

    def take_changed(self) -> set[Address]:
        """Return the targets that have had a new next hop since the last call."""
        changed, self._changed = self._changed, set()
        return changed
