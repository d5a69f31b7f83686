"""A token bucket."""

import math


class RateLimit:
    def __init__(self, per_second: float, burst_time: float = 1) -> None:
        self._burst_time = burst_time  # the bucket holds the tokens of that many seconds
        self.reset(per_second)

    def reset(self, per_second: float) -> None:
        self._per_second, self._filled = per_second, -math.inf
        self._burst = self._tokens = per_second * self._burst_time

    def allows(self, now: float) -> bool:
        """Take a token, if there is one."""
        self._tokens = min(self._burst, self._tokens + (now - self._filled) * self._per_second)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
