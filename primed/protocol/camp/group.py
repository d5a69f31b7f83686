"""What a node keeps for one group (III)."""

import math
from dataclasses import dataclass, field

from primed.protocol.addresses import Address
from primed.protocol.camp.messages import CORE, DUPLEX, SIMPLEX
from primed.protocol.contract import Neighbor

NEVER = -math.inf


@dataclass(slots=True, eq=False)
class Way:
    """Our part of the shortest paths that lead to one core or source. The mesh is all of these."""

    purpose: int
    target: Address
    own: bool = False  # we need it ourselves
    dependents: dict[Neighbor, float] = field(default_factory=dict)  # we anchor each, until then
    waiting: set[Neighbor] = field(default_factory=set)  # those of them that have had no ack
    anchor: Neighbor | None = None  # the last next hop to acknowledge us
    joined: bool = False  # some did, or we are the target
    below_duplex: bool = False  # the anchor is a duplex member
    asked: float = NEVER  # when we last sent a join or a heartbeat
    fed: float = NEVER  # when the target's data last came from the anchor
    gap: float = 0.0  # and how long after the packet before


@dataclass(slots=True)
class Source:
    first: float
    last: float


@dataclass(slots=True, eq=False)
class Group:
    address: Address
    ways: dict[tuple[int, Address], Way] = field(default_factory=dict)  # by purpose and target
    sources: dict[Address, Source] = field(default_factory=dict)  # as a receiver has heard them
    last_sent: float = NEVER

    core: Address | None = None  # that we join toward. It may be a member that stands in for one
    reached: float | None = None  # when we last had a route to it, or began to need one
    ring: int = 0  # of the search in progress
    next_search: float = NEVER

    @property
    def is_joined(self) -> bool:
        return any(way.joined for way in self.ways.values())

    @property
    def leads_to_core(self) -> bool:
        """We are in the part of the mesh that every source's data reaches."""
        return any(way.joined and way.purpose in (DUPLEX, CORE) for way in self.ways.values())

    def is_joined_toward(self, address: Address) -> bool:
        return (DUPLEX, address) in self.ways or (SIMPLEX, address) in self.ways
