"""How long a frame occupies the channel. Link costs, the budget and relays all reckon in this.

No radio tells us the rate of a link that we have not used, and a Raspberry Pi's tells us of none.
But a weak signal both loses broadcasts and slows unicast, so the loss stands in for the rate.
"""

from primed.protocol.contract import Rates

_HEADERS = 90  # bytes: IP, UDP and 802.11, with the preamble
_SLOWEST_AT = 0.7  # the loss of broadcasts at which unicast has fallen to their rate


def of_broadcast(size: int, rates: Rates) -> float:
    return _spacing(rates) + (size + _HEADERS) * 8e-6 / rates.broadcast


def of_unicast(size: int, rates: Rates, loss: float) -> float:
    """With its acknowledgement and its retries, on a link that loses this share of broadcasts."""
    # Collisions lose some broadcasts on the best of links, so a little loss says little.
    weakness = min(1, loss / _SLOWEST_AT) ** 3
    bit_time = (1 - weakness) / rates.unicast + weakness / rates.broadcast
    return (2 * _spacing(rates) + (size + _HEADERS) * 8e-6 * bit_time) / (1 - loss) ** 2


def _spacing(rates: Rates) -> float:
    """The wait for the channel, or for an acknowledgement. The old, slow rates have long slots."""
    return 50e-6 + 300e-6 / rates.broadcast
