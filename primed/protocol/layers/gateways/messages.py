"""The control payloads about prefixes, and the tunnel's datagram. See docs/wire-format.md."""

from collections.abc import Callable
from ipaddress import ip_network
from typing import Annotated, Literal, Self, TypeAlias

from msgspec import Meta, msgpack, structs

from primed.protocol.addresses import Prefix
from primed.protocol.layers.base import reader
from primed.protocol.wire import TUNNEL, U8, U16, U32, VERSION, Record, WireAddress

MAX_SPANS, MAX_CONNECTIONS = 64, 128
TUNNEL_OVERHEAD = 9  # bytes around the packet, at most
_TUNNEL_MARK = bytes([VERSION, TUNNEL])


class Span(Record, frozen=True):
    """A prefix. In an offer it may be only part of the one announced, whose length is `rank`."""

    address: WireAddress
    length: U8
    rank: U8 = 0

    def __post_init__(self) -> None:
        bits = 8 * len(self.address)
        if bits not in (32, 128) or not self.rank <= self.length <= bits:
            raise ValueError("not a prefix")

    @classmethod
    def of(cls, prefix: Prefix, rank: int = 0) -> Self:
        return cls(prefix.network_address.packed, prefix.prefixlen, rank)

    @property
    def prefix(self) -> Prefix:
        return ip_network((self.address, self.length), strict=False)

    def overlaps(self, other: "Span") -> bool:
        host_bits = 8 * len(self.address) - min(self.length, other.length)
        differing = int.from_bytes(self.address) ^ int.from_bytes(other.address)
        return len(self.address) == len(other.address) and not differing >> host_bits


Spans: TypeAlias = Annotated[tuple[Span, ...], Meta(max_length=MAX_SPANS)]


class Ask(Record, frozen=True, tag=1):
    """To all, it finds the gateways. To one, it checks that one's health."""

    stamp: U16  # milliseconds, by the asker's clock
    wanted: Spans
    resuming: bool = False  # the asker knows of no flow, so it may have restarted


class Offer(Record, frozen=True, tag=2):
    spans: Spans
    distance: U16 = 0  # from the asker, in eighths of a hop, if it asked all
    stamp: U16 | None = None  # the asker's, if it asked this gateway alone
    # For an asker that is resuming: the digests of its TCP connections that go by this gateway.
    connections: Annotated[tuple[U32, ...], Meta(max_length=MAX_CONNECTIONS)] = ()


class Tunnelled(Record, frozen=True):
    version: Literal[1]
    protocol: Literal[127]
    rank: U8  # of the offer that the sender followed
    packet: bytes


read: Callable[[bytes], Ask | Offer] = reader(
    Ask | Offer, "its control payload is malformed, or of a later release: {}"
)
unwrap: Callable[[bytes], Tunnelled] = reader(Tunnelled, "it is malformed: {}")


def write(message: Ask | Offer) -> bytes:
    """The last field is left off if it is empty, as it nearly always is."""
    *fields, last = structs.astuple(message)
    return msgpack.encode([message.__struct_config__.tag, *fields, *([last] if last else [])])


def wrap(rank: int, packet: bytes) -> bytes:
    return msgpack.encode(Tunnelled(VERSION, TUNNEL, rank, packet))


def is_tunnelled(datagram: bytes) -> bool:
    return datagram[1:3] == _TUNNEL_MARK
