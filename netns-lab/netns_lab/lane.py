"""When a frame arrives, on a link that takes time. Both engines use this, so that they agree."""

import math
from random import Random

from netns_lab.plan import Quality

QUEUE = 1000  # frames, as netem's default
LINK_HEADER = 14


class Lane:
    """One direction of one link."""

    def __init__(self) -> None:
        self._free = -math.inf

    def arrival(self, now: float, size: int, quality: Quality, random: Random) -> float | None:
        """None if the queue is full. Jitter is uniform about the delay, and may reorder frames."""
        leaves = now
        if quality.rate_kbps:
            sending = (size + LINK_HEADER) * 8 / (quality.rate_kbps * 1000)
            if self._free - now > QUEUE * sending:
                return None
            leaves = self._free = max(now, self._free) + sending
        jitter = random.uniform(-1, 1) * quality.jitter_ms
        return leaves + max(0.0, quality.delay_ms + jitter) / 1000
