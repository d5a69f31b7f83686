"""The client's end of the control socket: it sends one line of JSON, and reads lines of JSON.

The socket has an abstract name, and such names belong to a network namespace. So a client finds the
daemon of its own namespace, and a second daemon there finds that the name is taken.
"""

import json
import socket
import struct
from collections.abc import Generator
from contextlib import closing
from typing import Any

ADDRESS = "\0primed"
TIMEOUT = 5


class ControlError(Exception):
    """The daemon could not be asked, or refused."""


class NoDaemonError(ControlError):
    pass


class WaitingError(ControlError):
    """The daemon is running, but its interfaces are not ready."""

    def __init__(self, message: str, interfaces: list[str]) -> None:
        super().__init__(message)
        self.interfaces = interfaces


def ask(command: str, sock: socket.socket | None = None) -> dict[str, Any]:
    """Ask this namespace's daemon or, given a new Unix socket, that of the socket's namespace."""
    with closing(follow(command, sock)) as replies:
        return next(replies)


def follow(
    command: str, sock: socket.socket | None = None
) -> Generator[dict[str, Any], None, None]:
    """Yield each reply to a command that streams replies. The stream ends only with an error."""
    try:
        with sock or socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as lines:
            # With Python's own timeout, `connect` would fail on a full backlog instead of waiting.
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", TIMEOUT, 0))
            client.connect(ADDRESS)
            client.settimeout(TIMEOUT)
            client.sendall(json.dumps({"command": command}).encode() + b"\n")
            for line in lines:
                client.settimeout(None)
                yield _checked(json.loads(line))
    except ConnectionRefusedError as error:
        raise NoDaemonError(
            "no daemon is ready in this network namespace; start one with `primed INTERFACE`"
        ) from error
    except (OSError, ValueError) as error:
        raise ControlError(f"the daemon did not answer: {error}") from error
    raise ControlError("the daemon hung up: it has stopped, or has too many clients")


def _checked(reply: dict[str, Any]) -> dict[str, Any]:
    if "waiting_on" in reply:
        raise WaitingError(reply["error"], reply["waiting_on"])
    if "error" in reply:
        raise ControlError(reply["error"])
    return reply
