"""The link layer. It says whether a neighbour is usable and what it costs, and it sends frames.

It knows nothing of routes. It passes messages up, and reports changes, through `Runtime.dispatch`.
"""

from primed.protocol.prime.link.liveness import Liveness as Liveness
from primed.protocol.prime.link.load import ChannelLoad as ChannelLoad
from primed.protocol.prime.link.neighbors import Link as Link
from primed.protocol.prime.link.neighbors import Neighbors as Neighbors
from primed.protocol.prime.link.receive import Receiver as Receiver
from primed.protocol.prime.link.transmit import Transmitter as Transmitter
