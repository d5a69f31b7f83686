"""ns-2 movement, as `setdest`, BonnMotion and SUMO write it. It is read, and never run as Tcl."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

from netns_lab.scenario.formats.contents import Movement, number
from netns_lab.scenario.plan import Track, Waypoint
from primed.documents import DocumentError

_NODE = r"\$node_?\((\d{1,9})\)"
_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+["{]\s*(.*?)["}]')
_SET = re.compile(_NODE + r"\s+set\s+([xyz])_\s+(\S+)")
_SETDEST = re.compile(_NODE + r"\s+setdest\s+(\S+)\s+(\S+)\s+(\S+)")
_INSTANT = 1e-6
_MAX_LINE = 1000


class _Move(NamedTuple):
    time: float
    axes: dict[str, float]
    speed: float | None  # None to be there at once


def recognises(text: str) -> bool:
    return bool(re.search(rf"^[ \t]*(\$ns_?[ \t]+at\b|{_NODE})", text, re.I | re.M))


def read(text: str) -> Movement:
    moves: dict[int, list[_Move]] = defaultdict(list)
    for line, whole in enumerate(text.lower().split("\n"), 1):
        command = whole.partition("#")[0].strip().rstrip("; \t")
        if not command or "god_" in command:
            continue
        if len(command) > _MAX_LINE:
            raise DocumentError(f"line {line}: longer than the limit of {_MAX_LINE} characters")
        time = 0.0
        if timed := _TIMED.fullmatch(command):
            time, command = number(timed[1], line), timed[2].strip()
        if found := _SET.fullmatch(command):
            move = _Move(time, {found[2]: number(found[3], line)}, None)
        elif found := _SETDEST.fullmatch(command):
            x, y, speed = (number(word, line) for word in found.groups()[1:])
            move = _Move(time, {"x": x, "y": y}, speed)
        else:
            raise DocumentError(f"line {line}: expected `set X_` or `setdest X Y SPEED` for a node")
        if time < 0 or (move.speed or 0) < 0:
            raise DocumentError(f"line {line}: a time or a speed cannot be negative")
        moves[int(found[1])].append(move)
    return {str(node): _track(moves[node]) for node in sorted(moves)}


def _track(moves: list[_Move]) -> Track:
    track = [Waypoint(0, 0, 0)]
    # At any one time a node is placed first, and then sent on its way.
    for move in sorted(moves, key=lambda move: (move.time, move.speed is not None)):
        here = _halt(track, move.time)
        there = here._replace(**move.axes)
        if move.speed is None:
            track[-1] = here._replace(time=here.time - _INSTANT)
            if len(track) == 1 or track[-1].time <= track[-2].time:
                track.pop()
            track.append(there)
        elif move.speed and (distance := math.dist(here[1:], there[1:])):
            track.append(there._replace(time=here.time + distance / move.speed))
    return track


def _halt(track: Track, time: float) -> Waypoint:
    """End the track at `time`, wherever the node then is."""
    last = track[-1]
    if last.time > time:
        before = track[-2]
        share = (time - before.time) / (last.time - before.time)
        track.pop()
        last = Waypoint(*(a + share * (b - a) for a, b in zip(before, last, strict=True)))
    if track[-1].time < time:
        track.append(last._replace(time=time))
    return track[-1]
