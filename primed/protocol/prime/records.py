"""What a node keeps of links, streams, waiting broadcasts and its surroundings."""

import math
from collections import Counter
from dataclasses import dataclass, field

from primed.protocol.addresses import Address
from primed.protocol.common.positions import TimedFix
from primed.protocol.contract import Neighbor, RadioRead
from primed.protocol.prime.destination import NEVER
from primed.protocol.prime.messages import Data, MeshAnnouncement, MeshRequest
from primed.protocol.prime.quality import Quality


@dataclass(slots=True, eq=False)
class Link:
    neighbor: Neighbor
    identity: Address
    boot: int
    heard: float
    surcharge: int = 0  # what its interface costs beyond an ordinary one, or saves
    last_boot: int | None = None
    confirmed: float = NEVER  # when we last knew that it hears us
    vouched: float = NEVER  # when the radio last said so
    missed: float = NEVER  # when we last found that a few of its bundles had not come
    usable: bool = True
    given_up: float = NEVER
    probes: int = 0  # unanswered so far
    failures: int = 0  # that the radio has told of, since any sign of it
    flukes: int = 0  # one less than the most failures that it has outlived
    relied: float = math.inf  # when we sent the first packet that it has yet to confirm
    probe_id: int = 0  # our last
    in_flight: dict[int, float] = field(default_factory=dict)  # when each probe left, by id
    to_answer: int = 0  # the id of its last probe
    next_probe: float = NEVER  # while unusable, the earliest time to try it again
    round_trip: float | None = None
    packets: int = 0  # sent over it since it last proved itself
    quality: Quality = field(default_factory=Quality)
    located: TimedFix | None = None  # where it said it was
    told_place: float = NEVER  # when we last sent it ours
    leaving: bool = False  # it is about to go out of range
    unacked: dict[Address, MeshAnnouncement] = field(default_factory=dict)
    unacked_since: float = NEVER  # only a probe from then on has carried them all


@dataclass(slots=True, eq=False)
class Stream:
    """One source's packets to a group, as they reach us."""

    source: Address
    id: int
    group: Address
    lowest: int
    highest: int
    upstream: Link
    heard: float
    missing: dict[int, int] = field(default_factory=dict)  # and how often we have asked for each


@dataclass(slots=True, eq=False)
class Waiting:
    """A broadcast that depends on how many copies of it we hear."""

    message: MeshRequest | Data
    since: float = NEVER
    copies: int = 1
    repeats: int = 0
    holders: set[Link] = field(default_factory=set)  # the neighbours that are known to have it
    sent: Counter[Link] = field(default_factory=Counter)  # the copies that each got by unicast


@dataclass(slots=True)
class Context:
    contention: float = 0.0
    peak: float = 0.0  # which rises at once, and falls as the average does
    asked: float = NEVER  # for a reading
    mobility: float = 0.0
    queue: float = 0.0
    source: str = "none"  # of the contention: "radio", or an estimate from "traffic"
    neighbors: frozenset[Neighbor] = frozenset()
    # By interface.
    readings: dict[str, tuple[float, RadioRead]] = field(default_factory=dict)
    busy: dict[str, float] = field(default_factory=dict)  # between the last two
    over_loss: Counter[str] = field(default_factory=Counter)  # unicast on lossy links since then
    told: dict[str, float] = field(default_factory=dict)  # when it last said how a frame fared
