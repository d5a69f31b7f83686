"""Positions: their form on the wire, dead reckoning, and distances."""

import math
from typing import Annotated, NamedTuple, TypeAlias

from msgspec import Meta

from primed.protocol.contract import Fix

METRES_PER_DEGREE = 111_195.0  # of latitude
DEGREE = 10_000_000
MAX_SPEED = 100_000  # centimetres a second

Latitude: TypeAlias = Annotated[int, Meta(ge=-90 * DEGREE, le=90 * DEGREE)]
Longitude: TypeAlias = Annotated[int, Meta(ge=-180 * DEGREE, le=180 * DEGREE)]
Speed: TypeAlias = Annotated[int, Meta(ge=-MAX_SPEED, le=MAX_SPEED)]
WireFix: TypeAlias = tuple[Latitude, Longitude, Speed, Speed]  # the speeds are east and north


class TimedFix(NamedTuple):
    """A fix, and when we had it by our own clock."""

    fix: Fix
    when: float

    def at(self, time: float) -> Fix:
        return advanced(self.fix, time - self.when)


def pack(fix: Fix) -> WireFix:
    east, north = (max(-MAX_SPEED, min(round(100 * s), MAX_SPEED)) for s in (fix.east, fix.north))
    return round(fix.latitude * DEGREE), round(fix.longitude * DEGREE), east, north


def unpack(packed: WireFix) -> Fix:
    latitude, longitude, east, north = packed
    return Fix(latitude / DEGREE, longitude / DEGREE, east / 100, north / 100)


def advanced(fix: Fix, seconds: float) -> Fix:
    """Where it will be, if it keeps its speed and its heading."""
    latitude = fix.latitude + fix.north * seconds / METRES_PER_DEGREE
    longitude = fix.longitude + fix.east * seconds / _metres_per_degree_east(fix.latitude)
    return fix._replace(latitude=max(-90, min(latitude, 90)), longitude=_wrapped(longitude))


def distance(a: Fix, b: Fix) -> float:
    """In metres. Within radio range the earth is flat enough."""
    east = _wrapped(a.longitude - b.longitude) * _metres_per_degree_east(a.latitude)
    return math.hypot(east, (a.latitude - b.latitude) * METRES_PER_DEGREE)


def _metres_per_degree_east(latitude: float) -> float:
    return max(1.0, METRES_PER_DEGREE * math.cos(math.radians(latitude)))


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180
