"""Which core to join toward, and the expanding ring search when none is in reach (VII-B).

A search finds a member, which names the node that it has joined toward. If it finds none, a
receiver stands in for the cores. One that stands in keeps searching, and joins toward any with a
lower address. So the parts of a mesh merge without a core too, and never join in a circle.
"""

from functools import partial

from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.camp.group import NEVER, Group
from primed.protocol.camp.messages import DUPLEX, Found, Search
from primed.protocol.camp.node import Node
from primed.protocol.contract import Note

_FIRST_RING, _GROWTH = 2, 4
_PAUSE = 4  # periods between searches that have gone everywhere


def choose(node: Node, group: Group) -> None:
    cores, present = node.cores_of(group), group.core
    if group.reached is None:
        group.reached = node.now if cores else NEVER
    if present in cores and node.reaches(present):
        group.reached = node.now
    elif distances := [(d, core) for core in cores if (d := node.want_route(core)) is not None]:
        _adopt(node, group, min(distances)[1])
    elif present and node.reaches(present) and _may_follow(node, group, present):
        group.reached = node.now
        if present in node.addresses:
            _search(node, group)
    elif node.now - group.reached >= node.parameters.period / 2:  # time to ask everywhere for it
        group.core = None
        _search(node, group)


def forget(group: Group) -> None:
    group.core, group.reached, group.ring, group.next_search = None, None, 0, NEVER


def hear_search(node: Node, search: Search) -> None:
    if not _is_news(node, search):
        return
    group = node.mesh_groups.get(search.destination)
    if group and search.standing:
        _consider(node, group, search.source)
    if group and (target := _target_for(node, group, search)):
        found = Found(search.source, group.address, search.id, search.ring, target)
        if node.is_new((Found, found.source, found.id)):
            _flood(node, found)
    else:
        _flood(node, search)


def hear_found(node: Node, found: Found) -> None:
    if _is_news(node, found):
        if group := node.mesh_groups.get(found.destination):
            _consider(node, group, found.target)
        if found.source not in node.addresses:
            _flood(node, found)


def _search(node: Node, group: Group) -> None:
    parameters = node.parameters
    if node.now < group.next_search:
        return
    if group.ring >= parameters.horizon and group.core is None and node.is_hub(group):
        _adopt(node, group, node.address)
        group.ring = parameters.horizon
    if not node.search_limit.allows(node.now):
        node.refuse("requests_delayed", "request_rate")
        return
    again = group.ring >= parameters.horizon
    ring = group.ring = min(max(_FIRST_RING, _GROWTH * group.ring), parameters.horizon)
    wait = _PAUSE * parameters.period if again else 2 * (ring + 1) * parameters.hop_time
    group.next_search = node.now + wait
    search = Search(node.address, group.address, node.new_id(), ring, ring, _stands(node, group))
    node.is_new((Search, search.source, search.id))
    node.counters["ring_searches"] += 1
    _flood(node, search)


def _stands(node: Node, group: Group) -> bool:
    return group.core in node.addresses or node.is_target(group)


def _may_follow(node: Node, group: Group, target: Address) -> bool:
    if target in node.addresses:
        return node.is_hub(group)
    return target in node.cores_of(group) or target < node.address or not _stands(node, group)


def _consider(node: Node, group: Group, target: Address) -> None:
    """Whoever is searching may use what another's search turns up."""
    usable = target in node.mesh and target not in node.addresses
    if group.ring and usable and _may_follow(node, group, target):
        _adopt(node, group, target)


def _adopt(node: Node, group: Group, core: Address) -> None:
    if core != group.core:
        details: dict[str, str | int] = {"group": text(group.address), "core": text(core)}
        node.actions.append(Note("core_changed", details))
    group.core, group.reached, group.ring, group.next_search = core, node.now, 0, NEVER


def _target_for(node: Node, group: Group, search: Search) -> Address | None:
    targets = [way.target for way in group.ways.values() if way.purpose == DUPLEX and way.joined]
    targets += [group.core] if group.core and node.is_hub(group) else []
    of_use = (
        target
        for target in targets
        if node.reaches(target) and target != search.source
        if not search.standing or target < search.source or target in node.cores_of(group)
    )
    return min(of_use, default=None)


def _is_news(node: Node, message: Search | Found) -> bool:
    return node.admits((type(message), message.source, message.id), node.relay_limit)


def _flood(node: Node, message: Search | Found) -> None:
    if message.hops_left:
        onward = replace(message, hops_left=message.hops_left - 1)
        key = type(message), message.source, message.id
        node.after(node.jitter(), key, partial(node.broadcast, onward))
