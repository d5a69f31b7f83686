"""Leaving a link before it breaks. The idea is LPBR's: dead reckoning, and a disc for a range.

A link that is about to cross that range is made dear, and not given up. So traffic stays on it
until there is another way, and a wrong guess costs a request and loses nothing.
"""

import math

from primed.protocol.common import positions
from primed.protocol.common.positions import TimedFix
from primed.protocol.contract import Fix
from primed.protocol.prime import repair, routes
from primed.protocol.prime.messages import Place
from primed.protocol.prime.node import Node, Timer
from primed.protocol.prime.records import Link

_LIFETIME = 3.0  # seconds of a neighbour's place
_GRACE = 2.0  # seconds. A link that works for so long beyond the range is trusted again
_SHORTEST_WAIT = 0.05


def locate(node: Node, fix: Fix | None) -> None:
    node.located = TimedFix(fix, node.now) if fix else None
    for link in node.links.values():
        if link.located:
            node.after(0, Timer.FORESEE, link)


def hear(node: Node, link: Link, place: Place) -> None:
    if node.located and node.parameters.radio_range:
        link.located = TimedFix(positions.unpack(place.fix), node.now)
        node.after(0, Timer.FORESEE, link)


def review(node: Node, link: Link) -> None:
    ours, theirs, reach = node.located, link.located, node.parameters.radio_range
    if not (ours and theirs and reach and node.now - theirs.when < _LIFETIME):
        link.located = None
        _set_leaving(node, link, leaving=False)
        return

    def apart(ahead: float) -> float:
        return positions.distance(ours.at(node.now + ahead), theirs.at(node.now + ahead))

    soon = apart(node.parameters.foresight)
    _set_leaving(node, link, leaving=apart(-_GRACE) <= reach < soon)
    speed = math.hypot(ours.fix.east - theirs.fix.east, ours.fix.north - theirs.fix.north)
    if link.leaving:
        node.after(_GRACE / 2, Timer.FORESEE, link)
    elif 0 <= reach - soon < speed * _LIFETIME:
        node.after(max(_SHORTEST_WAIT, (reach - soon) / speed), Timer.FORESEE, link)


def _set_leaving(node: Node, link: Link, *, leaving: bool) -> None:
    if leaving == link.leaving:
        return
    link.leaving = leaving
    using = [d for d in node.destinations.values() if d.next_hop == link.neighbor]
    horizons = {destination: repair.first_horizon(node, destination) for destination in using}
    routes.choose_all(node, link)
    for destination, horizon in horizons.items() if leaving else ():
        if repair.is_needed(node, destination):
            node.counters["breaks_foreseen"] += 1
            if destination.next_hop == link.neighbor:
                repair.forestall(node, destination, horizon)
