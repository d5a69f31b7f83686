"""ns-2 movement, as `setdest`, BonnMotion and SUMO write it. It is read, and never run as Tcl."""

import math
import re
from collections import defaultdict
from typing import TypeAlias

from netns_lab.scenario.formats.contents import Movement, number
from netns_lab.scenario.plan import Track, Waypoint
from netns_lab.scenario.schema import MAX_NODES
from primed.documents import DocumentError

_NODE = r"\$node_?\((\d{1,9})\)"
_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+["{]\s*(.*?)["}]')
_SET = re.compile(_NODE + r"\s+set\s+([xyz])_\s+(\S+)")
_SETDEST = re.compile(_NODE + r"\s+setdest\s+(\S+)\s+(\S+)\s+(\S+)")
_PLAIN = r"\d{1,11}(?:\.\d{0,30})?"
# Nearly every line of a long trace has this form, and needs no further check.
_USUAL = re.compile(
    rf'\$ns_ at ({_PLAIN}) "{_NODE} setdest (-?{_PLAIN}) (-?{_PLAIN}) ({_PLAIN})"', re.ASCII
)
_INSTANT = 1e-6
_MAX_LINE = 1000

# A time, where to, and a speed, which is None to be there at once.
_Move: TypeAlias = tuple[float, dict[str, float], float | None]


def recognises(text: str) -> bool:
    start = rf"^[ \t]*(\$ns_?[ \t]+at\b|{_NODE})"
    return "$" in text and bool(re.search(start, text, re.I | re.M))


def read(text: str) -> Movement:
    moves: dict[int, list[_Move]] = defaultdict(list)
    for line, whole in enumerate(text.lower().split("\n"), 1):
        if usual := _USUAL.fullmatch(whole):
            time, node, x, y, speed = usual.groups()
            moves[int(node)].append((float(time), {"x": float(x), "y": float(y)}, float(speed)))
        elif (command := whole.partition("#")[0].strip().rstrip("; \t")) and "god_" not in command:
            node, move = _move(command, line)
            moves[int(node)].append(move)
        if len(moves) > MAX_NODES:
            raise DocumentError(f"line {line}: more than the limit of {MAX_NODES} nodes")
    return {str(node): _track(moves[node]) for node in sorted(moves)}


def _move(command: str, line: int) -> tuple[str, _Move]:
    if len(command) > _MAX_LINE:
        raise DocumentError(f"line {line}: longer than the limit of {_MAX_LINE} characters")
    time, speed = 0.0, None
    if timed := _TIMED.fullmatch(command):
        time, command = number(timed[1], line), timed[2].strip()
    if found := _SET.fullmatch(command):
        axes = {found[2]: number(found[3], line)}
    elif found := _SETDEST.fullmatch(command):
        x, y, speed = number(found[2], line), number(found[3], line), number(found[4], line)
        axes = {"x": x, "y": y}
    else:
        raise DocumentError(f"line {line}: expected `set X_` or `setdest X Y SPEED` for a node")
    if time < 0 or (speed or 0) < 0:
        raise DocumentError(f"line {line}: a time or a speed cannot be negative")
    return found[1], (time, axes, speed)


def _track(moves: list[_Move]) -> Track:
    track = [Waypoint(0, 0, 0)]
    # At any one time a node is placed first, and then sent on its way.
    for time, axes, speed in sorted(moves, key=lambda move: (move[0], move[2] is not None)):
        now, x, y, z = _halt(track, time)
        there = axes.get("x", x), axes.get("y", y), axes.get("z", z)
        if speed is None:
            track[-1] = Waypoint(now - _INSTANT, x, y, z)
            if len(track) == 1 or track[-1].time <= track[-2].time:
                track.pop()
            track.append(Waypoint(now, *there))
        elif speed and (distance := math.dist((x, y, z), there)):
            track.append(Waypoint(now + distance / speed, *there))
    return track


def _halt(track: Track, time: float) -> Waypoint:
    """End the track at `time`, wherever the node then is."""
    end, x, y, z = track[-1]
    if end > time:
        track.pop()
        start, x0, y0, z0 = track[-1]
        share = (time - start) / (end - start)
        x, y, z = x0 + share * (x - x0), y0 + share * (y - y0), z0 + share * (z - z0)
    if track[-1].time < time:
        track.append(Waypoint(time, x, y, z))
    return track[-1]
