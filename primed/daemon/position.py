"""Where the node is: at a fixed place, or wherever gpsd says."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

import msgspec
import trio
from msgspec import Meta

from primed.daemon.event_log import EventLog
from primed.documents import DocumentError
from primed.protocol.contract import Fix

GPSD_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_LIFETIME = 5.0  # seconds for which a fix is valid; receivers report at least once a second
# Seconds of silence after which we reconnect, in case gpsd's host has gone.
_SILENCE = 30.0
_RETRY = 1.0
_MAX_LINE = 1 << 16


class Gpsd(NamedTuple):
    host: str = "127.0.0.1"
    port: int = GPSD_PORT


class _Report(msgspec.Struct):
    """The fields that we need from gpsd's TPV (time, position, velocity) report."""

    kind: str = msgspec.field(name="class")
    mode: int = 0  # 2 or more means that it has a fix
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    speed: Annotated[float, Meta(ge=0, le=10_000)] | None = None  # metres a second
    track: Annotated[float, Meta(ge=-360, le=360)] | None = None  # degrees from true north


def source_of(setting: str | list[float]) -> Fix | Gpsd | None:
    if isinstance(setting, str) and not (setting := setting.strip().lower()):
        return None
    if setting == "gpsd":
        return Gpsd()
    with suppress(ValueError):
        if isinstance(setting, str) and setting.startswith("gpsd://"):
            url = urlsplit(setting)
            if url.hostname and url.port != 0 and setting.rstrip("/") == f"gpsd://{url.netloc}":
                return Gpsd(url.hostname.encode("idna").decode(), url.port or GPSD_PORT)
        else:
            parts = setting.split(",") if isinstance(setting, str) else setting
            latitude, longitude = map(float, parts)
            if abs(latitude) <= 90 and abs(longitude) <= 180:
                return Fix(latitude, longitude)
    raise DocumentError(
        'position: expected "gpsd", "gpsd://HOST:PORT", or degrees of latitude (-90 to 90)'
        ' and longitude (-180 to 180), as in "51.34, 12.37"'
    )


class Locator:
    def __init__(self, events: EventLog, moved: Callable[[Fix | None], None]) -> None:
        self.fix: Fix | None = None
        self._events = events
        self._moved = moved
        self._source: Fix | Gpsd | None = None
        self._watching = trio.CancelScope()
        self._position_time = (
            self._velocity_time
        ) = -math.inf  # when we last had a position, and a velocity
        self._loss_reported = False

    def set_source(self, source: Fix | Gpsd | None) -> None:
        if source != self._source:
            self._source, self._loss_reported = source, False
            self._set(source if isinstance(source, Fix) else None)
            self._watching.cancel()

    async def run(self) -> None:
        while True:
            with trio.CancelScope() as self._watching:
                while isinstance(gpsd := self._source, Gpsd):
                    reason = await self._watch(gpsd)
                    if gpsd == self._source:
                        self._lose(f"gpsd at {gpsd.host} port {gpsd.port} {reason}")
                    await trio.sleep(_RETRY)
                await trio.sleep_forever()

    async def _watch(self, gpsd: Gpsd) -> str:
        """Read reports from gpsd until the connection ends, and return why it ended."""
        self._position_time, unread = trio.current_time(), b""
        with trio.move_on_after(_LIFETIME) as silence:
            try:
                async with await trio.open_tcp_stream(*gpsd) as stream:
                    await stream.send_all(_WATCH)
                    while len(unread) <= _MAX_LINE:
                        expiry = (
                            math.inf if self._loss_reported else self._position_time + _LIFETIME
                        )
                        with trio.move_on_at(expiry):
                            if not (data := await stream.receive_some()):
                                return "has hung up"
                            silence.relative_deadline = _SILENCE
                            *lines, unread = (unread + data).split(b"\n")
                            self._read(gpsd, lines)
                        if trio.current_time() >= self._position_time + _LIFETIME:
                            self._lose("gpsd has no fix")
                    return "does not speak gpsd's JSON"
            except (OSError, trio.BrokenResourceError):
                return "cannot be reached"
        return "does not answer"

    def _read(self, gpsd: Gpsd, lines: list[bytes]) -> None:
        for line in lines if gpsd == self._source else ():
            try:
                report = msgspec.json.decode(line, type=_Report)
            except (ValueError, RecursionError, msgspec.DecodeError):
                continue
            if report.kind == "TPV" and report.mode >= 2:
                self._accept(report)

    def _accept(self, report: _Report) -> None:
        if report.lat is None or report.lon is None:
            return
        now, fix = trio.current_time(), Fix(report.lat, report.lon)
        if report.speed is not None and report.track is not None:
            heading, self._velocity_time = math.radians(report.track), now
            east, north = report.speed * math.sin(heading), report.speed * math.cos(heading)
            fix = fix._replace(east=east, north=north)
        elif self.fix and report.speed is None and now - self._velocity_time < _LIFETIME:
            # NMEA's GGA has no velocity.
            fix = fix._replace(east=self.fix.east, north=self.fix.north)
        if self.fix is None:
            self._events.emit("position_found")
        self._position_time, self._loss_reported = now, False
        self._set(fix)

    def _lose(self, reason: str) -> None:
        if not self._loss_reported:
            self._loss_reported = True
            self._events.emit("position_lost", reason=reason)
            self._set(None)

    def _set(self, fix: Fix | None) -> None:
        self.fix = fix
        self._moved(fix)
