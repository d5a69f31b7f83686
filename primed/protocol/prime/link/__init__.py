"""The link layer. It says whether a neighbour is usable and what it costs, and it sends frames.

It knows nothing of routes. It passes messages up, and reports changes, through `Runtime.dispatch`.
"""

from primed.protocol.prime.link import airtime
from primed.protocol.prime.link.budget import Budget
from primed.protocol.prime.link.liveness import Liveness
from primed.protocol.prime.link.load import ChannelLoad
from primed.protocol.prime.link.neighbors import Link, LinkChanged, LinkRemoved, Neighbors
from primed.protocol.prime.link.pacing import Pacing
from primed.protocol.prime.link.receive import Receiver
from primed.protocol.prime.link.transmit import Transmitter
