"""Timed events, as the steps that an engine takes."""

from collections.abc import Iterable
from ipaddress import ip_address

from netns_lab.scenario import schema
from netns_lab.scenario.interfaces import Interfaces
from netns_lab.scenario.names import group_address
from netns_lab.scenario.plan import (
    INTERFACE,
    CutFlow,
    Join,
    Kill,
    Leave,
    LinkChanges,
    Links,
    Pair,
    SetLinks,
    SetPort,
    Start,
    Step,
    change_links,
)
from primed.documents import DocumentError

_VERBS = ("cut", "cut_flow", "heal", "partition", "kill", "restart", "join", "leave", "down", "up")


class Timeline:
    """Takes events in order of time. A link works if it is in range and nothing has cut it."""

    def __init__(self, links: Links, interfaces: Interfaces, *, moving: bool) -> None:
        self.steps: list[tuple[float, Step]] = []
        self.events: list[tuple[float, str]] = []
        self._interfaces = interfaces
        self._moving = moving
        self._in_range = dict(links)
        self._working = dict(links)
        self._cut: set[Pair] = set()
        self._healed: set[Pair] = set()  # across a partition
        self._partitions: list[set[int]] = []

    def add(self, event: schema.Event, at: str) -> None:
        verbs = [verb for verb in _VERBS if getattr(event, verb) is not None]
        if len(verbs) != 1:
            raise DocumentError(f"{at}: give exactly one of {', '.join(_VERBS)}")
        verb, value = verbs[0], getattr(event, verbs[0])
        if (verb in ("join", "leave")) != (event.group is not None):
            raise DocumentError(f"{at}.group: goes with `join` and `leave`, which need it")
        if event.interface and not (verb in ("down", "up") or isinstance(value, tuple)):
            raise DocumentError(f"{at}.interface: goes with `down`, `up`, or the ends of a link")
        if verb == "cut_flow":  # the engine logs this event once it knows which link to cut
            self.steps.append((event.at, CutFlow(value)))
            return
        if verb in ("cut", "heal", "partition"):
            self._change_links(event, f"{at}.{verb}")
        else:
            self.steps += [(event.at, step) for step in self._node_steps(verb, value, event, at)]
        named = value if isinstance(value, list | tuple) else [value]
        words = [verb, *named, event.group, event.interface]
        self.events.append((event.at, " ".join(str(word) for word in words if word is not None)))

    def move(self, time: float, changes: LinkChanges) -> None:
        change_links(self._in_range, changes)
        self._settle(time, changes)

    def _node_steps(self, verb: str, name: schema.Name, event: schema.Event, at: str) -> list[Step]:
        interfaces = self._interfaces
        if event.group is not None:
            member = interfaces.all_nodes.find(name, f"{at}.{verb}")
            group = group_address(event.group, f"{at}.group", interfaces.versions)
            interfaces.check_end(member, ip_address(group).version, at)
            return [Join(member, group) if verb == "join" else Leave(member, group)]
        node = interfaces.nodes.find(name, f"{at}.{verb}")
        if verb in ("down", "up"):
            return [SetPort(interfaces.port(node, event.interface or INTERFACE, at), verb == "up")]
        return [Kill(node)] if verb == "kill" else [Kill(node), Start(node)]

    def _change_links(self, event: schema.Event, at: str) -> None:
        if event.cut:
            self._cut |= self._both_ways(event.cut, event, at)
        elif event.partition is not None:
            self._partitions.append(
                {self._interfaces.nodes.find(name, at) for name in event.partition}
            )
            self._healed.clear()
        elif isinstance(event.heal, tuple):
            self._cut -= self._both_ways(event.heal, event, at)
            self._healed |= self._both_ways(event.heal, event, at)
        else:
            self._cut.clear()
            self._partitions.clear()
        self._settle(event.at, self._in_range)

    def _both_ways(
        self, ends: tuple[schema.Name, schema.Name], event: schema.Event, at: str
    ) -> set[Pair]:
        a, b = self._interfaces.link(ends, event.interface or INTERFACE, at)
        if not self._moving and (a, b) not in self._in_range and (b, a) not in self._in_range:
            raise DocumentError(f"{at}: there is no link between {ends[0]} and {ends[1]}")
        return {(a, b), (b, a)}

    def _settle(self, time: float, pairs: Iterable[Pair]) -> None:
        changes: LinkChanges = {}
        for pair in pairs:
            quality = None if self._is_blocked(pair) else self._in_range.get(pair)
            if quality != self._working.get(pair):
                changes[pair] = quality
        if changes:
            change_links(self._working, changes)
            self.steps.append((time, SetLinks(changes)))

    def _is_blocked(self, pair: Pair) -> bool:
        a, b = (self._interfaces.ports[port].node for port in pair)
        apart = any((a in side) != (b in side) for side in self._partitions)
        return pair in self._cut or (apart and pair not in self._healed)
