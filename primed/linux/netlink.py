"""A netlink socket, with pyroute2's message classes as its codecs.

pyroute2's own sockets run on asyncio, which trio cannot drive. Nor is anything async needed: the
kernel handles a request inside `send`, so the reply is already there when we ask for it.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

from pyroute2.netlink import (
    NLM_F_ACK,
    NLM_F_DUMP,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
)

NETLINK_NETFILTER, NETLINK_GENERIC = 12, 16
_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_NUMBER = 0x3FFF  # of an attribute, without its flags
_BUFFER = 1 << 16


class Raw(NamedTuple):
    """One message, still encoded."""

    kind: int
    sequence: int
    data: bytes

    def decode(self, codec: Any) -> Any:
        decoded = codec(self.data)
        decoded.decode()
        return decoded

    @property
    def body(self) -> bytes:
        return self.data[_HEADER.size :]

    def attributes(self, header_size: int) -> dict[int, bytes]:
        """Return each attribute's bytes by its number. This is ten times as fast as `decode`."""
        return nested_in(self.data, _HEADER.size + header_size)


def nested_in(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    while offset < len(data):
        length, number = _ATTRIBUTE.unpack_from(data, offset)
        found[number & _NUMBER] = data[offset + _ATTRIBUTE.size : offset + length]
        offset += (length + 3) & ~3
    return found


def message(codec: Any, kind: int, flags: int = 0, /, **values: Any) -> Any:
    """Build a request. Upper-case names are attributes, and the others are header fields.

    pyroute2 drops a misspelt name in silence, so they are checked here.
    """
    built = codec()
    built["header"].update(type=kind, flags=NLM_F_REQUEST | flags)
    for name, value in values.items():
        if name not in _names(codec):
            raise KeyError(f"{codec.__name__} has no {name}")
        if name.isupper():
            built["attrs"].append((name, value))
        else:
            built[name] = value
    return built


@cache
def _names(codec: Any) -> set[str]:
    """Return a message's field and attribute names.

    An attribute's entry may begin with a number.
    """
    return {entry[isinstance(entry[0], int)] for entry in (*codec.fields, *codec.nla_map)}


def nested(**attributes: Any) -> dict[str, Any]:
    return {"attrs": list(attributes.items())}


class Netlink:
    def __init__(self, family: int = socket.NETLINK_ROUTE, groups: int = 0) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self.socket.bind((0, groups))
        self.socket.setblocking(False)
        self._sequence = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.close()

    def request(self, request: Any) -> list[Any]:
        """Send a request, and return its replies. The kernel's refusal is an `OSError`."""
        if request["header"]["flags"] & NLM_F_DUMP != NLM_F_DUMP:
            request["header"]["flags"] |= NLM_F_ACK
        return [reply.decode(type(request)) for reply in self.exchange([request])]

    def exchange(self, requests: Sequence[Any]) -> list[Raw]:
        """Send several requests in one datagram, as a transaction needs."""
        self._sequence = (self._sequence + 1) & 0xFFFF_FFFF
        for request in requests:
            request["header"]["sequence_number"] = self._sequence
            request.encode()
        self.socket.send(b"".join(request.data for request in requests))

        replies = [reply for reply in self.pending() if reply.sequence == self._sequence]
        for reply in replies:
            if reply.kind in (NLMSG_ERROR, NLMSG_DONE):
                (code,) = struct.unpack_from("=i", reply.data, _HEADER.size)
                if code < 0:
                    raise OSError(-code, os.strerror(-code))
        return [reply for reply in replies if reply.kind not in (NLMSG_ERROR, NLMSG_DONE)]

    def pending(self) -> Iterator[Raw]:
        """The messages that are waiting."""
        while True:
            try:
                datagram = self.socket.recv(_BUFFER)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno == errno.ENOBUFS:
                    continue  # the kernel dropped events that we were too slow for
                raise
            offset = 0
            while offset < len(datagram):
                length, kind, _, sequence, _ = _HEADER.unpack_from(datagram, offset)
                yield Raw(kind, sequence, datagram[offset : offset + length])
                offset += (length + 3) & ~3
