"""Messages between the supervisor and its clients: JSON, with file descriptors attached."""

import json
import os
import socket
import struct
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from netns_lab.scenario.plan import LinkChanges, Pair, Quality

# In a network with a radio, this variable gives each program the descriptor of its counters.
COUNTERS_VARIABLE = "NETNS_LAB_COUNTERS"

_LENGTH = struct.Struct("!I")
_MAX_DESCRIPTORS = 8


def send(sock: socket.socket, message: dict[str, Any], descriptors: Sequence[int] = ()) -> None:
    body = json.dumps(message).encode()
    socket.send_fds(sock, [_LENGTH.pack(len(body))], descriptors)
    sock.sendall(body)


def receive(sock: socket.socket) -> tuple[dict[str, Any], list[int]]:
    """Raises `ConnectionError` if the other end has gone."""
    head, descriptors, _, _ = socket.recv_fds(sock, _LENGTH.size, _MAX_DESCRIPTORS)
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    (length,) = _LENGTH.unpack(_completed(sock, head, _LENGTH.size))
    return json.loads(_completed(sock, b"", length)), descriptors


def as_rows(links: Mapping[Pair, Quality | None]) -> list[Any]:
    """Links, or changes to them, in a form that JSON can hold."""
    return [(*pair, quality and asdict(quality)) for pair, quality in links.items()]


def from_rows(rows: list[Any]) -> LinkChanges:
    return {(a, b): quality and Quality(**quality) for a, b, quality in rows}


def is_same_user(sock: socket.socket) -> bool:
    credentials = sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    return bool(struct.unpack("3i", credentials)[1] == os.geteuid())


def _completed(sock: socket.socket, data: bytes, size: int) -> bytes:
    while len(data) < size:
        if not (more := sock.recv(size - len(data))):
            raise ConnectionResetError
        data += more
    return data
