"""CAMP's messages, field by field as docs/wire-format.md specifies them."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from primed.protocol.wire import U8, U32, Cargo, Record, WireAddress

NUMBER, UNICAST_NUMBER = 5, 6  # the second is for PRIME's messages among CAMP's nodes

# The purposes of a branch.
DUPLEX = 0  # a receiver's, to a core (IV)
SIMPLEX = 1  # a source's, to a core (V)
PUSH = 2  # a receiver's, to a source (VI)
CORE = 3  # one core's, to another (VII-C)

Purpose: TypeAlias = Annotated[int, Meta(ge=DUPLEX, le=CORE)]


class Data(Record, frozen=True, tag=1):
    source: WireAddress
    destination: WireAddress
    hops_left: U8
    cargo: Cargo
    duplex: bool = False  # the sender's mode


class BranchMessage(Record, frozen=True):
    destination: WireAddress
    purpose: Purpose
    target: WireAddress


class Join(BranchMessage, frozen=True, tag=2):
    """Asks the next hop to the target to be our anchor."""


class JoinAck(BranchMessage, frozen=True, tag=3):
    duplex: bool = False


class Heartbeat(BranchMessage, frozen=True, tag=4):
    """Tells an anchor that we still need it."""


class Quit(BranchMessage, frozen=True, tag=5):
    """Tells an anchor that we no longer need it."""


class Search(Record, frozen=True, tag=6):
    """One ring of an expanding ring search (VII-B)."""

    source: WireAddress
    destination: WireAddress
    id: U32
    ring: U8
    hops_left: U8
    standing: bool = False  # the source acts as a core, and looks for a lower address to join


class Found(Record, frozen=True, tag=7):
    """A member's answer, which goes as far as the search did."""

    source: WireAddress
    destination: WireAddress
    id: U32
    hops_left: U8
    target: WireAddress  # the node that the member has joined toward


KINDS = (Data, Join, JoinAck, Heartbeat, Quit, Search, Found)
