"""LPBR's settings, timers and limits. docs/lpbr.md describes each."""

from typing import Annotated, Literal

from msgspec import Meta

from primed.protocol.common.bounds import Limit, Seconds, Small
from primed.protocol.common.unbundled import BasicParameters

RANGE = 250.0  # metres, as in the chapter


class LpbrParameters(BasicParameters, frozen=True):
    prediction: bool = True
    multicast: Literal["r-mlpbr", "nr-mlpbr"] = "r-mlpbr"
    multipath: bool = False
    radio_range: Annotated[float, Meta(ge=1, le=10_000_000)] | None = None

    gather_time: Seconds = 0.05
    refresh: Annotated[float, Meta(ge=1, le=86_400)] = 24.0
    max_backoff: Seconds = 10.0
    hold_time: Seconds = 3.0
    group_hold_time: Seconds = 1.5

    probe_interval: Seconds = 0.25
    probe_retry: Seconds = 0.03
    probe_misses: Small = 4

    max_neighbors: Limit = 256
    max_held_packets: Limit = 512
    max_held_bytes: Limit = 2 << 20
    request_rate: Limit = 50
    relay_rate: Limit = 500
