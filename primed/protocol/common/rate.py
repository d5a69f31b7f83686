"""A token bucket."""

import math


class RateLimit:
    def __init__(self, per_second: float, burst: float) -> None:
        self.reset(per_second, burst)

    def reset(self, per_second: float, burst: float) -> None:
        self._per_second = per_second
        self._burst = burst
        self._tokens = burst
        self._filled = -math.inf

    def allows(self, now: float) -> bool:
        """Take a token, if there is one."""
        self._tokens = min(self._burst, self._tokens + (now - self._filled) * self._per_second)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
