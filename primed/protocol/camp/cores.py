"""Which core to join toward, and the expanding ring search when none is in reach (VII-B).

A search finds a member, which names the node that it has joined toward. If it finds none, a
receiver acts as a core. An acting core keeps searching, and joins toward any other with a lower
address. So the parts of a mesh merge even without a core, and never join in a circle.
"""

from msgspec import Struct
from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.camp.branches import Branches
from primed.protocol.camp.messages import DUPLEX, Found, Search
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.camp.unicast import UnicastRoutes
from primed.protocol.common import NEVER
from primed.protocol.common.unbundled import BasicMechanism
from primed.protocol.contract import InterfacesChanged, Neighbor, ParametersChanged

_FIRST_RING, _GROWTH = 2, 4
_PAUSE = 4  # periods between searches that have gone everywhere


class _Choice(Struct):
    core: Address | None  # it may be a member that acts as a core
    reached: float  # when we last had a route to it, or began to need one
    ring: int = 0  # of the search in progress
    next_search: float = NEVER


class Cores(BasicMechanism[CampParameters]):
    routes: UnicastRoutes
    branches: Branches

    def __post_init__(self) -> None:
        self._choices: dict[Address, _Choice] = {}  # by group
        self._search_limit = self.runtime.rate_limit(lambda p: p.request_rate)
        self._relay_limit = self.runtime.rate_limit(lambda p: p.relay_rate)
        self.runtime.on(Search, self._hear_search)
        self.runtime.on(Found, self._hear_found)
        self.runtime.on(ParametersChanged, self._read_configuration)
        self.runtime.on(InterfacesChanged, self._read_configuration)
        self._read_configuration()

    def configured(self, group: Address) -> list[Address]:
        return [c.address for c in self._configured if c.groups is None or group in c.groups]

    def chosen(self, group: Address) -> Address | None:
        return self._choices[group].core if group in self._choices else None

    def next_search(self, group: Address) -> float:
        return self._choices[group].next_search if group in self._choices else NEVER

    def choose(self, group: Address) -> None:
        cores, routes = self.configured(group), self.routes
        choice = self._choices.setdefault(group, _Choice(None, self.now if cores else NEVER))
        present = choice.core
        if present in cores and routes.reaches(present):
            choice.reached = self.now
        elif distances := [(d, core) for core in cores if (d := routes.request(core)) is not None]:
            self._adopt(group, min(distances)[1])
        elif present and routes.reaches(present) and self._may_follow(group, present):
            choice.reached = self.now
            if present in self.runtime.addresses:
                self._search(group, choice)
        elif self.now - choice.reached >= self.parameters.period / 2:
            choice.core = None  # the unicast protocol has had time to look for it everywhere
            self._search(group, choice)

    def forget(self, group: Address) -> None:
        self._choices.pop(group, None)

    def _read_configuration(self, _: object = None) -> None:
        in_family = [c for c in self.parameters.read_cores() if self.runtime.is_node(c.address)]
        self._configured = [core for core in in_family if core.address in self.runtime.mesh]
        for core in (text(c.address) for c in in_family if c not in self._configured):
            self.runtime.note("limited", reason=f"the core {core} is outside our mesh prefix")

    def _search(self, group: Address, choice: _Choice) -> None:
        runtime, parameters = self.runtime, self.parameters
        if self.now < choice.next_search:
            return
        again = choice.ring >= parameters.horizon
        if again and choice.core is None and self.branches.needs_all_data(group):
            choice = self._adopt(group, runtime.address)
            choice.ring = parameters.horizon
        if not runtime.allows(self._search_limit, "requests_delayed", "request_rate"):
            return
        ring = choice.ring = min(max(_FIRST_RING, _GROWTH * choice.ring), parameters.horizon)
        wait = _PAUSE * parameters.period if again else 2 * (ring + 1) * parameters.hop_time
        choice.next_search = self.now + wait
        acting = self._is_acting(group)
        search = Search(runtime.address, group, runtime.new_id(), ring, ring, acting)
        runtime.is_new(_name(search))
        runtime.counters["ring_searches"] += 1
        self._flood(search)

    def _hear_search(self, search: Search, _: Neighbor) -> None:
        if not self.runtime.admits(_name(search), self._relay_limit):
            return
        if search.standing:
            self._consider(search.destination, search.source)
        if target := self._target_for(search):
            found = Found(search.source, search.destination, search.id, search.ring, target)
            if self.runtime.is_new(_name(found)):
                self._flood(found)
        else:
            self._flood(search)

    def _hear_found(self, found: Found, _: Neighbor) -> None:
        if self.runtime.admits(_name(found), self._relay_limit):
            self._consider(found.destination, found.target)
            if found.source not in self.runtime.addresses:
                self._flood(found)

    def _is_acting(self, group: Address) -> bool:
        return self.chosen(group) in self.runtime.addresses or self.branches.is_target(group)

    def _may_follow(self, group: Address, target: Address) -> bool:
        if target in self.runtime.addresses:
            return self.branches.needs_all_data(group)
        outranks_us = target in self.configured(group) or target < self.runtime.address
        return outranks_us or not self._is_acting(group)

    def _consider(self, group: Address, target: Address) -> None:
        """Any node that is searching may use a target that another's search has found."""
        searching = group in self._choices and self._choices[group].ring
        usable = target in self.runtime.mesh and target not in self.runtime.addresses
        if searching and usable and self._may_follow(group, target):
            self._adopt(group, target)

    def _adopt(self, group: Address, core: Address) -> _Choice:
        if core != self.chosen(group):
            self.runtime.note("core_changed", group=text(group), core=text(core))
        self._choices[group] = _Choice(core, self.now)
        return self._choices[group]

    def _target_for(self, search: Search) -> Address | None:
        """Return a node that we have joined toward, if the searcher may join toward it too."""
        group, core = search.destination, self.chosen(search.destination)
        targets = [b.target for b in self.branches.of(group) if b.purpose == DUPLEX and b.joined]
        targets += [core] if core and self.branches.needs_all_data(group) else []
        if search.standing:
            targets = [t for t in targets if t < search.source or t in self.configured(group)]
        reached = (t for t in targets if self.routes.reaches(t) and t != search.source)
        return min(reached, default=None)

    def _flood(self, message: Search | Found) -> None:
        if message.hops_left:
            self.runtime.broadcast_soon(replace(message, hops_left=message.hops_left - 1))


def _name(message: Search | Found) -> tuple[type, Address, int]:
    return type(message), message.source, message.id
