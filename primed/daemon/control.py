"""The daemon's end of the control socket. No client can delay routing or lock out other users."""

import errno
import json
import os
import socket
import struct
from collections import Counter
from contextlib import suppress
from typing import Any

import msgspec
import trio

from primed import control
from primed.daemon.commands import Commands
from primed.daemon.event_log import EventLog
from primed.linux.errors import HostError

# The first limit is shared by all unprivileged users. Each privileged user gets as many again.
MAX_CLIENTS, MAX_FOR_A_USER = 64, 16
MAX_REQUEST = 1024
_PEER = struct.Struct("=iII")  # process, user and group
_PAUSE = 0.005  # seconds to wait after accepting an unprivileged connection


class _Request(msgspec.Struct):
    command: str


def claim() -> socket.socket:
    """Take the socket's name. Clients are refused until `Server.serve` listens on it."""
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.bind(control.ADDRESS)
    except OSError as error:
        sock.close()
        if error.errno != errno.EADDRINUSE:
            raise
        raise HostError(
            "primed is already running in this network namespace; stop that one first"
            " (`ss -xap src @primed` shows its process)"
        ) from error
    return sock


def parse(line: bytes) -> str:
    """Return the command in a request. A bad request raises `ValueError`."""
    try:
        return msgspec.json.decode(line, type=_Request).command
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(error) from error


class Server:
    def __init__(self, commands: Commands, events: EventLog) -> None:
        self._commands = commands
        self._events = events
        self._clients: Counter[int] = Counter()  # by user

    async def serve(self, sock: socket.socket) -> None:
        sock.listen(MAX_CLIENTS)
        listener = trio.SocketListener(trio.socket.from_stdlib_socket(sock))
        async with trio.open_nursery() as nursery:
            while True:
                stream = await listener.accept()
                peer = stream.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size)
                _, user, _ = _PEER.unpack(peer)
                if self._has_room_for(user):
                    self._clients[user] += 1
                    nursery.start_soon(self._serve_client, stream, user)
                else:
                    stream.socket.close()
                await trio.sleep(0 if _is_privileged(user) else _PAUSE)

    def _has_room_for(self, user: int) -> bool:
        if _is_privileged(user):
            return self._clients[user] < MAX_CLIENTS
        others = sum(n for other, n in self._clients.items() if not _is_privileged(other))
        return self._clients[user] < MAX_FOR_A_USER and others < MAX_CLIENTS

    async def _serve_client(self, stream: trio.SocketStream, user: int) -> None:
        try:
            with suppress(trio.BrokenResourceError, trio.TooSlowError):
                try:
                    command = parse(await _read_line(stream))
                except ValueError as error:
                    await _send(stream, {"error": f"bad request: {error}"})
                    return
                if command == "monitor":
                    await self._stream_events(stream)
                else:
                    privileged = _is_privileged(user)
                    await _send(stream, await self._commands.answer(command, privileged=privileged))
        finally:
            stream.socket.close()
            self._clients -= Counter([user])

    async def _stream_events(self, stream: trio.SocketStream) -> None:
        async def cancel_on_disconnect() -> None:
            with suppress(trio.BrokenResourceError):
                await stream.receive_some(1)
            nursery.cancel_scope.cancel()

        with self._events.monitor() as records:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(cancel_on_disconnect)
                with suppress(trio.BrokenResourceError):
                    async for record in records:
                        await stream.send_all(_line(record))
                nursery.cancel_scope.cancel()


def _is_privileged(user: int) -> bool:
    return user in (0, os.geteuid())


def _line(reply: dict[str, Any]) -> bytes:
    try:
        return msgspec.json.encode(reply) + b"\n"
    except UnicodeEncodeError:  # a reason that quotes the name of a file or an interface
        return json.dumps(reply).encode() + b"\n"


async def _send(stream: trio.SocketStream, reply: dict[str, Any]) -> None:
    with trio.fail_after(control.TIMEOUT):
        await stream.send_all(_line(reply))


async def _read_line(stream: trio.SocketStream) -> bytes:
    line = b""
    with trio.fail_after(control.TIMEOUT):
        while b"\n" not in line and len(line) < MAX_REQUEST:
            if not (more := await stream.receive_some(MAX_REQUEST - len(line))):
                break
            line += more
    return line
