"""The daemon's end of the control socket."""

import errno
import math
import socket
from contextlib import suppress
from typing import Any

import msgspec
import trio

from primed.control import ADDRESS, TIMEOUT
from primed.daemon.driver import Driver
from primed.linux.errors import HostError
from primed.protocol.contract import Survey

MAX_CLIENTS = 16
MAX_REQUEST = 1024
_SURVEY_TRIES, _SURVEY_PAUSE = 3, 0.1  # a broadcast may be lost
_SURVEY_INTERVAL = 1.0  # any user may ask, so asking must not be a way to fill the air


class _Request(msgspec.Struct):
    command: str


def claim() -> socket.socket:
    """Take the socket's name. Clients are refused until `ControlServer.serve` listens on it."""
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.bind(ADDRESS)
    except OSError as error:
        sock.close()
        if error.errno != errno.EADDRINUSE:
            raise
        raise HostError(
            "primed is already running in this network namespace; stop that one first"
        ) from error
    return sock


class ControlServer:
    def __init__(self, driver: Driver, facts: dict[str, Any]) -> None:
        """`facts` are the parts of the status that never change."""
        self._driver = driver
        self._facts = facts
        self._started = trio.current_time()
        self._last_survey = -math.inf
        self._clients = trio.Semaphore(MAX_CLIENTS)

    async def serve(self, sock: socket.socket) -> None:
        sock.listen(MAX_CLIENTS)
        listener = trio.SocketListener(trio.socket.from_stdlib_socket(sock))
        async with trio.open_nursery() as nursery:
            while True:
                await self._clients.acquire()
                nursery.start_soon(self._serve_client, await listener.accept())

    async def _serve_client(self, stream: trio.SocketStream) -> None:
        try:
            with trio.move_on_after(TIMEOUT / 2), suppress(trio.BrokenResourceError):
                reply = await self._answer(await _read_line(stream))
                await stream.send_all(msgspec.json.encode(reply) + b"\n")
        finally:
            stream.socket.close()
            self._clients.release()

    async def _answer(self, line: bytes) -> dict[str, Any]:
        try:
            command = msgspec.json.decode(line, type=_Request).command
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            return {"error": f"bad request: {error}"}
        if command == "neighbors":
            await self._survey()
        now = trio.current_time()
        report = self._driver.protocol.report(now)
        match command:
            case "status":
                return self._facts | {
                    "uptime": round(now - self._started, 1),
                    "context": report.context,
                    "tables": report.tables,
                    "counters": report.counters | self._driver.counters,
                }
            case "neighbors" | "routes" | "groups":
                return {command: getattr(report, command)}
        return {"error": f"this daemon has no command {command!r}"}

    async def _survey(self) -> None:
        """Nobody says hello, so to know who is there we have to ask."""
        if trio.current_time() - self._last_survey > _SURVEY_INTERVAL:
            self._last_survey = trio.current_time()
            for _ in range(_SURVEY_TRIES):
                self._driver.submit(Survey())
                await trio.sleep(_SURVEY_PAUSE)
        await trio.sleep_until(self._last_survey + _SURVEY_TRIES * _SURVEY_PAUSE)


async def _read_line(stream: trio.SocketStream) -> bytes:
    line = b""
    while b"\n" not in line and len(line) < MAX_REQUEST:
        if not (more := await stream.receive_some(MAX_REQUEST - len(line))):
            break
        line += more
    return line
