"""Finding a network that `netns-lab up` left running.

Its supervisor listens on an abstract socket, which leaves no file behind. Such a socket has no
permissions, so each end checks that the other belongs to the same user.
"""

import os
import re
import select
import socket
from contextlib import closing

from netns_lab.engines.netns.common import rpc
from netns_lab.engines.netns.testbed.client import Client
from netns_lab.errors import LabError, UsageError


def claim(name: str) -> socket.socket:
    address, listener = _address(name), socket.socket(socket.AF_UNIX)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise LabError(f"the network {name} is up; end it, or choose another --name") from error
    return listener


def attach(name: str) -> Client:
    address, connection = _address(name), socket.socket(socket.AF_UNIX)
    if connection.connect_ex(address) or not rpc.is_same_user(connection):
        connection.close()
        raise LabError(f"this user has no network {name}; start one with `netns-lab up SCENARIO`")
    return Client(connection)


def end(name: str) -> None:
    with closing(attach(name)) as supervisor:
        _, (process,) = supervisor.ask("shut_down")
    select.select([process], [], [])
    os.close(process)


def _address(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}", name):
        raise UsageError("--name takes up to 40 letters, digits, dots, hyphens and underscores")
    return f"\0netns-lab/{os.geteuid()}/{name}"
