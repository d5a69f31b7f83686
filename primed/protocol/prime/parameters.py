"""PRIME's timers and limits. docs/configuration.md describes each."""

from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta

Seconds: TypeAlias = Annotated[float, Meta(ge=0.001, le=3600)]
Hops: TypeAlias = Annotated[int, Meta(ge=1, le=255)]
Small: TypeAlias = Annotated[int, Meta(ge=1, le=16)]
Limit: TypeAlias = Annotated[int, Meta(ge=1, le=1 << 30)]


class Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    period: Annotated[float, Meta(ge=0.1, le=600)] = 3.0
    bundle_delay: Seconds = 0.05
    jitter: Seconds = 0.01

    first_horizon: Hops = 3
    horizon: Hops = 32
    hop_time: Seconds = 0.015
    max_backoff: Seconds = 10.0
    hold_time: Seconds = 3.0
    group_hold_time: Seconds = 1.5

    thinning: Small = 2
    thinning_depth: Small = 3
    election_wait: Seconds = 0.3

    probe_interval: Annotated[float, Meta(ge=0.01, le=3600)] = 0.25
    probe_retry: Seconds = 0.04
    probe_misses: Small = 3
    repair_wait: Seconds = 0.07

    max_neighbors: Limit = 256
    max_destinations: Limit = 4096
    max_groups: Limit = 1024
    max_streams: Limit = 4096
    max_held_packets: Limit = 512
    max_held_bytes: Limit = 2 << 20
    request_rate: Limit = 50
    relay_rate: Limit = 500

    def __post_init__(self) -> None:
        for name in ("bundle_delay", "jitter"):
            if getattr(self, name) > self.period / 4:
                raise ValueError(f"`{name}` must be at most a quarter of `period`")

    # The lifetimes of soft state. Their order matters, so they all follow from the period.

    @property
    def current_time(self) -> float:
        """A round younger than this is the latest: the next one is not yet overdue."""
        return 1.5 * self.period

    @property
    def active_time(self) -> float:
        """Data keeps a mesh active for this long (III-A), and a round vouches for it as long."""
        return 2 * self.period

    @property
    def stale_time(self) -> float:
        """After this long without a round, a source asks again (III-G) and a mesh dissolves."""
        return 3 * self.period

    @property
    def route_time(self) -> float:
        """A neighbour's announcement is kept for this long (III-A)."""
        return 4 * self.period

    @property
    def memory_time(self) -> float:
        """The feasible distance must outlive every route that a neighbour has through us."""
        return 5 * self.period
