"""The queue and delay of a slow link. The memory engine and the netns relay share this."""

from collections import deque
from random import Random

from netns_lab.scenario.plan import Quality

QUEUE = 1000  # frames, as netem's default
LINK_HEADER = 14


class LinkQueue:
    """One direction of one link."""

    def __init__(self) -> None:
        self._leaving: deque[float] = deque()  # when each frame in the queue will have been sent

    def waiting(self, now: float) -> int:
        while self._leaving and self._leaving[0] <= now:
            self._leaving.popleft()
        return len(self._leaving)

    def arrival(self, now: float, size: int, quality: Quality, random: Random) -> float | None:
        """Queue a frame, and return when it arrives, or None if the queue is full.

        Jitter is uniform about the delay, and may reorder frames.
        """
        leaves = now
        if quality.rate_kbps:
            sending = (size + LINK_HEADER) * 8 / (quality.rate_kbps * 1000)
            if self.waiting(now) >= QUEUE:
                return None
            leaves = (self._leaving[-1] if self._leaving else now) + sending
            self._leaving.append(leaves)
        jitter = random.uniform(-1, 1) * quality.jitter_ms
        return leaves + max(0.0, quality.delay_ms + jitter) / 1000
