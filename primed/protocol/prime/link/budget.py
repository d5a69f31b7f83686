"""The airtime that a node may spend on signalling and recovery.

Neighbours share one channel, so they share `signalling_share` of it equally. A node pays for its
control frames, and for the answers that it asks for. What the paper's rules need is sent in any
case, and what we add waits for the budget. So where frames are cheap we probe and repeat freely,
and where they are dear we do not jam the air.
"""

import math

from primed.protocol.common import NEVER
from primed.protocol.prime.link.neighbors import Neighbors
from primed.protocol.prime.parameters import Mechanism

# These are in periods' worth of income.
_SAVINGS = 2
_REPAIR_DEBT = 1
_MOST_DEBT = 1.5
_PRECAUTION = 1 / 12  # all nodes take theirs at one moment, as a flood passes


class Budget(Mechanism):
    neighbors: Neighbors

    def __post_init__(self) -> None:
        self._even_at: dict[str, float] = {}  # when each interface's balance is zero

    def spend(self, interface: str, airtime: float) -> None:
        period = self.parameters.period
        even_at = max(self._even_at.get(interface, NEVER), self.now - _SAVINGS * period)
        even_at += airtime / self._share(interface)
        self._even_at[interface] = min(even_at, self.now + _MOST_DEBT * period)

    def free_at(self, interface: str) -> float:
        """When there is, or was, airtime to spend again."""
        return self._even_at.get(interface, NEVER) if self._applies(interface) else -math.inf

    def allows(self, interface: str) -> bool:
        return self.free_at(interface) <= self.now

    def allows_repair(self, interface: str) -> bool:
        """To make up for a packet or a message that was lost, we may go into debt."""
        return self.free_at(interface) <= self.now + _REPAIR_DEBT * self.parameters.period

    def allows_precaution(self, interface: str, airtime: float) -> bool:
        """Nothing is lost yet, so it must be cheap."""
        cheap = airtime <= _PRECAUTION * self.parameters.period * self._share(interface)
        return (cheap or not self._applies(interface)) and self.allows(interface)

    def _applies(self, interface: str) -> bool:
        return self.parameters.yielding and self.neighbors.is_radio(interface)

    def _share(self, interface: str) -> float:
        return self.parameters.signalling_share / (1 + self.neighbors.count_on[interface])
