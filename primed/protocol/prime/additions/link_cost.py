"""Makes a link cost the airtime that it takes. In the paper, every link costs one hop."""

import math
from functools import lru_cache

from primed.protocol.contract import Rates
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Neighbors, airtime
from primed.protocol.prime.link.quality import TRIES
from primed.protocol.prime.messages import HOP

_SIZE = 400  # bytes of the packet whose airtime we compare
_MOST_RETRIED = 0.6
_PER_LOSS = 100  # hops, for losing packets: one in a hundred is as bad as another hop


class LinkCost(paper.Addition):
    neighbors: Neighbors

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.link_cost:
            hooks.link_cost.append(self._of)

    def _of(self, link: Link) -> int:
        quality, interface = link.quality, link.neighbor.interface
        if not quality.expected_loss:
            return 0
        if self.neighbors.is_radio(interface) and not quality.fades:
            # At one rate, a detour only adds to the collisions that cause most of the loss.
            return round(HOP / (1 - min(quality.loss_in, _MOST_RETRIED))) - HOP
        return extra_cost(self.neighbors.rates(interface), round(quality.expected_loss, 2))


@lru_cache(maxsize=1024)
def extra_cost(rates: Rates, loss: float) -> int:
    """Beyond a perfect link's: for the airtime, and for the packets that retries do not save."""
    hops = airtime.of_unicast(_SIZE, rates, loss) / airtime.of_unicast(_SIZE, rates, 0)
    return round(HOP * (hops - 1 - _PER_LOSS * math.log(1 - loss**TRIES)))
