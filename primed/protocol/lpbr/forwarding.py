"""Data. Each copy carries the part of the tree that is below its hearer, so relays keep none."""

from itertools import pairwise

from msgspec.structs import replace

from primed.protocol.common.unbundled import BasicMechanism
from primed.protocol.contract import Neighbor
from primed.protocol.lpbr.links import Links
from primed.protocol.lpbr.messages import MAX_PATH, Data, Error
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.lpbr.receiver import Receiver


class Forwarding(BasicMechanism[LpbrParameters]):
    links: Links
    receiver: Receiver

    def __post_init__(self) -> None:
        self.runtime.on(Data, self._hear)

    def send_down(self, data: Data) -> None:
        """Send a copy to each of our children in its tree. We are at the end of its path."""
        tree, depth = data.tree, len(data.path)
        children = [place for place, entry in enumerate(tree) if entry[0] == depth]
        for child, following in pairwise([*children, len(tree)]):
            address = tree[child][1]
            if depth < MAX_PATH and address not in data.path and self.runtime.is_node(address):
                path, below = (*data.path, address), tree[child + 1 : following]
                self.links.send_data(replace(data, path=path, tree=below))

    def _hear(self, data: Data, neighbor: Neighbor) -> None:
        if len(data.path) < 2 or data.path[-1] not in self.runtime.addresses:
            return
        self.links.heard(neighbor, data.path[-2])
        wanted = self.runtime.is_receiver(data.destination)
        if wanted and self.runtime.accept(data.source, data.destination, data.cargo):
            self.receiver.hear_data(data)
        elif not (wanted or data.tree):  # we have left the group
            self.links.send_routed(Error(data.source, data.destination, data.path[::-1], 0, 0))
        self.send_down(data)
