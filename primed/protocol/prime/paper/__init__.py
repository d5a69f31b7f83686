"""The paper's rules, a section to a module. None of them imports an addition.

Start with `mesh_request` and `mesh_announcement`. `hooks` lists the points where additions join.
"""

from primed.protocol.prime.paper.adaptive import Strategies as Strategies
from primed.protocol.prime.paper.announcer import Announcer as Announcer
from primed.protocol.prime.paper.bundling import Bundler as Bundler
from primed.protocol.prime.paper.core import Core as Core
from primed.protocol.prime.paper.delivery import Delivery as Delivery
from primed.protocol.prime.paper.destination import Destination as Destination
from primed.protocol.prime.paper.destination import Destinations as Destinations
from primed.protocol.prime.paper.election import Election as Election
from primed.protocol.prime.paper.expiry import Expiry as Expiry
from primed.protocol.prime.paper.holding import HeldPackets as HeldPackets
from primed.protocol.prime.paper.hooks import Hooks as Hooks
from primed.protocol.prime.paper.membership import Membership as Membership
from primed.protocol.prime.paper.mesh_announcement import MeshAnnouncements as MeshAnnouncements
from primed.protocol.prime.paper.mesh_request import MeshRequests as MeshRequests
from primed.protocol.prime.paper.multicast import Multicast as Multicast
from primed.protocol.prime.paper.routes import Routes as Routes
from primed.protocol.prime.paper.search import Searches as Searches
from primed.protocol.prime.paper.unicast import Unicast as Unicast
