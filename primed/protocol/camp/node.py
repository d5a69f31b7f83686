"""The tables that CAMP's rules share, and what they may ask of the unicast protocol."""

from primed.protocol.addresses import Address, text
from primed.protocol.camp import messages
from primed.protocol.camp.group import Group
from primed.protocol.camp.messages import PUSH, AboutWay, Data
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.common.backlog import Backlog
from primed.protocol.common.duplicates import DuplicateFilter
from primed.protocol.common.rate import RateLimit
from primed.protocol.common.skeleton import Skeleton
from primed.protocol.contract import (
    Distance,
    DropRoute,
    Event,
    Neighbor,
    Note,
    Protocol,
    RouteWanted,
    SetRoute,
    Setup,
)


class Node(Skeleton[CampParameters]):
    def __init__(self, setup: Setup, parameters: CampParameters, unicast: Protocol) -> None:
        super().__init__(setup, parameters, messages.NUMBER, messages.KINDS)
        self.unicast = unicast
        self.next_hops: dict[Address, Neighbor] = {}  # the paper's RT
        self.rerouted: set[Address] = set()  # its changes that the ways have yet to follow
        self.mesh_groups: dict[Address, Group] = {}
        self.backlog = Backlog(self)
        self.relayed = DuplicateFilter(parameters.max_streams)
        self.to_relay: list[Data] = []
        self._outbox: dict[Neighbor, list[AboutWay]] = {}
        self.tune()

    def tune(self) -> None:
        parameters = self.parameters
        self.relayed.capacity = parameters.max_streams
        self.search_limit = RateLimit(parameters.request_rate, 2 * parameters.request_rate)
        self.relay_limit = RateLimit(parameters.relay_rate, 2 * parameters.relay_rate)
        ours = [core for core in parameters.read_cores() if self.is_node(core.address)]
        self._cores = [core for core in ours if core.address in self.mesh]
        for core in (core for core in ours if core not in self._cores):
            reason = f"the core {text(core.address)} is outside our mesh prefix"
            self.actions.append(Note("limited", {"reason": reason}))

    def cores_of(self, group: Group) -> list[Address]:
        return [c.address for c in self._cores if c.groups is None or group.address in c.groups]

    def group(self, address: Address) -> Group | None:
        """Find or make a group's state. None if the table is full."""
        if address not in self.mesh_groups and self.has_room(self.mesh_groups, address):
            self.mesh_groups[address] = Group(address)
        return self.mesh_groups.get(address)

    def consult(self, event: Event) -> float | None:
        """Give the unicast protocol an event. Return the distance, if that is its answer."""
        distance = None
        for action in self.unicast.handle(event, self.now):
            match action:
                case Distance():
                    distance = action.distance
                    continue
                case SetRoute(destination, next_hop):
                    self.next_hops[destination] = next_hop
                    self.rerouted.add(destination)
                case DropRoute(destination):
                    del self.next_hops[destination]
            self.actions.append(action)
        return distance

    def want_route(self, target: Address) -> float | None:
        """The unicast protocol works on demand, so a route lasts only while we ask for it."""
        return self.consult(RouteWanted(target))

    def reaches(self, target: Address) -> bool:
        return target in self.next_hops or target in self.addresses

    def is_hub(self, group: Group) -> bool:
        """We need all of the group's data: for a program, or for those who join toward us."""
        return group.address in self.joined or self.is_target(group)

    def is_target(self, group: Group) -> bool:
        return any(map(group.is_joined_toward, self.addresses))

    def is_duplex(self, group: Group) -> bool:
        # VI: from the first duplex member of a pushed way down to its receiver, all are duplex.
        pushed = any(way.purpose == PUSH and way.below_duplex for way in group.ways.values())
        return pushed or group.leads_to_core or self.is_hub(group)

    def is_source(self, group: Group, now: float) -> bool:
        return now - group.last_sent < self.parameters.stale_time

    def tell(self, neighbor: Neighbor, message: AboutWay) -> None:
        """All that one event has for a neighbour shares a frame."""
        self._outbox.setdefault(neighbor, []).append(message)

    def flush(self) -> None:
        outbox, self._outbox = self._outbox, {}
        for neighbor, told in outbox.items():
            self.send(neighbor, *told)
