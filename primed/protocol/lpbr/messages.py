"""LPBR's messages, field by field as docs/wire-format.md specifies them."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from primed.protocol.common.positions import WireFix
from primed.protocol.wire import U8, U16, U32, Cargo, Record, WireAddress

NUMBER = 7
MAX_PATH, MAX_TREE = 256, 1024  # nodes

Path: TypeAlias = Annotated[tuple[WireAddress, ...], Meta(min_length=1, max_length=MAX_PATH)]
# Depth first, each node with its hops from the source.
Tree: TypeAlias = Annotated[tuple[tuple[U8, WireAddress], ...], Meta(max_length=MAX_TREE)]


class Vector(Record, frozen=True):
    """A location update vector (LUV, 2.1 and 4.1)."""

    address: WireAddress
    receiver: bool
    fix: WireFix | None


class Data(Record, frozen=True, tag=1):
    source: WireAddress
    destination: WireAddress
    cargo: Cargo
    path: Path  # so far, from the source to the hearer
    tree: Tree  # below the hearer
    gap: U16  # milliseconds in which the next packet is expected, or 0
    spares: U8  # further paths that the source has


class Request(Record, frozen=True, tag=2):
    """RREQ, MTRM and MP-RREQ."""

    source: WireAddress
    destination: WireAddress
    id: U32
    vectors: Annotated[tuple[Vector, ...], Meta(min_length=1, max_length=MAX_PATH - 1)]


class Call(Record, frozen=True, tag=3):
    """From a receiver that the sources do not know of. It asks them for a discovery."""

    source: WireAddress
    destination: WireAddress
    id: U32
    hops_left: U8


class Routed(Record, frozen=True):
    """It follows its path, and each hop acknowledges it."""

    source: WireAddress  # of the data that it is about
    destination: WireAddress
    path: Path
    at: U8  # the hearer's place in the path
    id: U32  # for this hop's ack

    def __post_init__(self) -> None:
        if self.at >= len(self.path):
            raise ValueError("it is beyond the end of its path")


class Reply(Routed, frozen=True, tag=4):
    """From a receiver to the source: RREP, MTEM and MP-RREP, or their predicted kinds."""

    batch: U32  # the same in replies that go by disjoint paths together
    predicted: bool = False
    predicts: bool = False  # the receiver will try to predict the next path


class Error(Routed, frozen=True, tag=5):
    """Back from a break: to the source for data (2.2), or to the receiver for a reply (2.5)."""

    lost: WireAddress | None = None  # the next hop. None from a node that has left the group
    of_reply: bool = False


class Probe(Record, frozen=True, tag=6):
    id: U32
    to: WireAddress | None = None  # None for all in range


class Ack(Record, frozen=True, tag=7):
    id: U32
    source: WireAddress


KINDS = (Data, Request, Call, Reply, Error, Probe, Ack)
