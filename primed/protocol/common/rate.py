"""Limits on how often something happens, and on the share of the time that it takes."""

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


class DutyCycle:
    """A leaky bucket of airtime. It remembers an overload for no longer than `burst_time`."""

    def __init__(self, share: float, burst_time: float) -> None:
        self._share, self._burst_time = share, burst_time
        self._empty_at = -math.inf

    def add(self, airtime: float, now: float) -> bool:
        """Count a frame, and return whether the frames are still within their share."""
        empty_at = max(self._empty_at, now) + airtime / self._share
        self._empty_at = min(empty_at, now + 2 * self._burst_time)
        return self._empty_at <= now + self._burst_time
