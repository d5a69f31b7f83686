"""The branches of each group's mesh: joins, acknowledgements, heartbeats and quits (III to VI).

A branch follows the unicast route to a target, and makes each next hop an anchor. Only a node that
needs a branch itself starts a heartbeat, and the others pass it on. So relays cannot keep each
other in a mesh that nobody uses.
"""

from collections.abc import Callable, Iterable, Set

from msgspec import Struct

from primed.protocol.addresses import Address
from primed.protocol.camp import messages
from primed.protocol.camp.messages import CORE, DUPLEX, PUSH, SIMPLEX, BranchMessage
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.camp.unicast import UnicastRoutes
from primed.protocol.common import NEVER
from primed.protocol.common.unbundled import BasicMechanism
from primed.protocol.contract import Neighbor


class Branch(Struct, eq=False):
    """Our part of the shortest paths that lead to one core or source."""

    group: Address
    purpose: int
    target: Address
    joined: bool  # a next hop has acknowledged us, or we are the target
    own: bool = False  # we need it ourselves
    dependents: dict[Neighbor, float] = {}  # we anchor each, until then
    waiting: set[Neighbor] = set()  # those of them that have had no ack
    anchor: Neighbor | None = None  # the last next hop to acknowledge us
    below_duplex: bool = False  # the anchor is a duplex member
    refreshed: float = NEVER  # when we last sent a join or a heartbeat
    last_data: float = NEVER  # when the target's data last came from the anchor
    gap: float = 0.0  # the time between that packet and the one before


class Branches(BasicMechanism[CampParameters]):
    routes: UnicastRoutes
    on_joined: Callable[[Address], None]  # is given a group that we may now be able to send to

    def __post_init__(self) -> None:
        # Every group that we take part in, with its branches by purpose and target.
        self.groups: dict[Address, dict[tuple[int, Address], Branch]] = {}
        self._outbox: dict[Neighbor, list[BranchMessage]] = {}
        self.runtime.on(messages.Join, self._hear_join)
        self.runtime.on(messages.Heartbeat, self._hear_join)
        self.runtime.on(messages.JoinAck, self._hear_ack)
        self.runtime.on(messages.Quit, self._hear_quit)
        self.runtime.gauge("groups", self.groups.__len__)
        self.runtime.gauge("branches", self._count)

    def add_group(self, group: Address) -> bool:
        """Return False if the group is new and the table is full."""
        if room := self.runtime.has_room(self.groups, group):
            self.groups.setdefault(group, {})
        return room

    def of(self, group: Address) -> Iterable[Branch]:
        return self.groups.get(group, {}).values()

    def is_target(self, group: Address) -> bool:
        """Others join toward us, as they do toward a core."""
        ours, branches = self.runtime.addresses, self.groups.get(group, {})
        return any((DUPLEX, us) in branches or (SIMPLEX, us) in branches for us in ours)

    def needs_all_data(self, group: Address) -> bool:
        return group in self.runtime.groups or self.is_target(group)

    def is_duplex(self, group: Address) -> bool:
        # VI: from the first duplex member of a pushed branch down to its receiver, all are duplex.
        pushed = any(branch.purpose == PUSH and branch.below_duplex for branch in self.of(group))
        return pushed or self._leads_to_core(group) or self.needs_all_data(group)

    def maintain(self, group: Address, needed: Set[tuple[int, Address]]) -> None:
        """Keep up the branches that we need ourselves, and quit those that nobody needs."""
        for key in sorted(needed):
            self._find_or_add(group, *key)
        for key, branch in list(self.groups[group].items()):
            branch.own = key in needed
            branch.dependents = {n: end for n, end in branch.dependents.items() if end > self.now}
            branch.waiting &= branch.dependents.keys()
            if branch.own:
                self._refresh(branch, interval=self.parameters.period - self.parameters.tick / 2)
            self._quit_if_unused(branch)

    def follow_routes(self, group: Address, changed: Set[Address]) -> None:
        """VI: a new next hop is sent a join at once, and the old anchor is left to time out."""
        for branch in self.of(group):
            if branch.target in changed and self._lacks_anchor(branch):
                self._send_join(branch)

    def note_data(self, data: messages.Data, neighbor: Neighbor) -> None:
        pushed = self.groups[data.destination].get((PUSH, data.source))
        if pushed and neighbor == pushed.anchor:
            pushed.gap = 0.0 if pushed.last_data == NEVER else self.now - pushed.last_data
            pushed.last_data, pushed.below_duplex = self.now, data.duplex

    def flush(self) -> None:
        """Send what this event has queued, so that the messages for a neighbour share a frame."""
        outbox, self._outbox = self._outbox, {}
        for neighbor, queued in outbox.items():
            self.runtime.send(neighbor, *queued)

    def _hear_join(self, join: BranchMessage, neighbor: Neighbor) -> None:
        group = join.destination
        branch = self.add_group(group) and self._find_or_add(group, join.purpose, join.target)
        if not (branch and self.runtime.has_room(branch.dependents, neighbor, "neighbors")):
            return
        branch.dependents[neighbor] = self.now + self.parameters.stale_time
        if isinstance(join, messages.Join):
            branch.waiting.add(neighbor)
        self._refresh(branch, interval=self.parameters.period / 2)
        # IV: the first member that a join meets answers it.
        if branch.joined or (branch.purpose in (DUPLEX, SIMPLEX) and self._leads_to_core(group)):
            self._acknowledge(branch)

    def _hear_ack(self, ack: messages.JoinAck, neighbor: Neighbor) -> None:
        if (branch := self._find(ack)) and neighbor == self.routes.next_hops.get(branch.target):
            branch.anchor, branch.below_duplex, branch.joined = neighbor, ack.duplex, True
            self._acknowledge(branch)

    def _hear_quit(self, message: messages.Quit, neighbor: Neighbor) -> None:
        if branch := self._find(message):
            branch.dependents.pop(neighbor, None)
            branch.waiting.discard(neighbor)
            self._quit_if_unused(branch)

    def _count(self) -> int:
        return sum(map(len, self.groups.values()))

    def _find(self, message: BranchMessage) -> Branch | None:
        return self.groups.get(message.destination, {}).get((message.purpose, message.target))

    def _find_or_add(self, group: Address, purpose: int, target: Address) -> Branch | None:
        branches, key = self.groups[group], (purpose, target)
        if key not in branches and self._count() >= self.parameters.max_destinations:
            self.runtime.refuse("destinations_refused", "max_destinations")
            return None
        return branches.setdefault(key, Branch(group, *key, target in self.runtime.addresses))

    def _leads_to_core(self, group: Address) -> bool:
        """We are in the part of the mesh that every source's data reaches."""
        return any(branch.joined and branch.purpose in (DUPLEX, CORE) for branch in self.of(group))

    def _lacks_anchor(self, branch: Branch) -> bool:
        anchored = branch.anchor and branch.anchor == self.routes.next_hops.get(branch.target)
        return not (anchored or branch.target in self.runtime.addresses)

    def _refresh(self, branch: Branch, interval: float) -> None:
        """Send a join or a heartbeat once in each `interval`, or sooner if something is wrong."""
        tick, silence = self.parameters.tick, self.now - branch.last_data
        # VI: data has stopped coming by the reverse shortest path.
        stopped = max(tick, 2 * branch.gap) < silence < self.parameters.period
        urgent = stopped or self._lacks_anchor(branch)
        if self.now - branch.refreshed >= (tick / 2 if urgent else interval):
            branch.refreshed = self.now
            self.routes.request(branch.target)
            self._send_join(branch)

    def _send_join(self, branch: Branch) -> None:
        if next_hop := self.routes.next_hops.get(branch.target):
            anchored = next_hop == branch.anchor
            joins = "push_joins_sent" if branch.purpose == PUSH else "joins_sent"
            self.runtime.counters["heartbeats_sent" if anchored else joins] += 1
            self._queue(next_hop, messages.Heartbeat if anchored else messages.Join, branch)

    def _acknowledge(self, branch: Branch) -> None:
        for neighbor in sorted(branch.waiting):
            self._queue(neighbor, messages.JoinAck, branch, self.is_duplex(branch.group))
        branch.waiting.clear()
        self.on_joined(branch.group)

    def _quit_if_unused(self, branch: Branch) -> None:
        if not (branch.own or branch.dependents):
            del self.groups[branch.group][branch.purpose, branch.target]
            if branch.anchor:
                self._queue(branch.anchor, messages.Quit, branch)

    def _queue(self, to: Neighbor, kind: type[BranchMessage], branch: Branch, *more: bool) -> None:
        message = kind(branch.group, branch.purpose, branch.target, *more)
        self._outbox.setdefault(to, []).append(message)
