"""The client's end of the control socket: a line of JSON goes in, and one JSON object comes back.

The socket's name is abstract, and such names belong to a network namespace. So a client finds the
daemon of its own namespace, and a second daemon there finds the name taken.
"""

import json
import socket
from typing import Any

ADDRESS = "\0primed"
TIMEOUT = 5.0


class ControlError(Exception):
    """The daemon could not be asked, or refused."""


def ask(command: str, sock: socket.socket | None = None) -> dict[str, Any]:
    """Ask this namespace's daemon or, given a new Unix socket, that of the socket's namespace."""
    try:
        with sock or socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as replies:
            client.settimeout(TIMEOUT)
            client.connect(ADDRESS)
            client.sendall(json.dumps({"command": command}).encode() + b"\n")
            reply: dict[str, Any] = json.loads(replies.readline())
    except ConnectionRefusedError as error:
        raise ControlError(
            "no daemon is ready in this network namespace; start one with `primed INTERFACE`"
        ) from error
    except (OSError, ValueError) as error:
        raise ControlError(f"the daemon did not answer: {error}") from error
    if "error" in reply:
        raise ControlError(reply["error"])
    return reply
