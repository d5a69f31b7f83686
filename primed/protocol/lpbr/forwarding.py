"""Data. Each copy carries the part of the source's tree that is below its hearer."""

from itertools import pairwise

from msgspec.structs import replace

from primed.protocol.contract import Neighbor
from primed.protocol.lpbr import hops, receiver
from primed.protocol.lpbr.messages import MAX_PATH, Data
from primed.protocol.lpbr.node import Node


def hear(node: Node, neighbor: Neighbor, data: Data) -> None:
    if len(data.path) < 2 or data.path[-1] not in node.addresses:
        return
    hops.heard(node, neighbor, data.path[-2])
    if not (node.wants(data.destination) or data.tree):
        hops.complain(node, (data.source, data.destination), data.path, None)
    elif node.wants(data.destination) and node.take(data.source, data.destination, data.cargo):
        receiver.hear_data(node, data)
    send_down(node, data)


def send_down(node: Node, data: Data) -> None:
    """We are at the end of its path."""
    tree, depth = data.tree, len(data.path)
    children = [place for place, entry in enumerate(tree) if entry[0] == depth]
    for child, following in pairwise([*children, len(tree)]):
        address = tree[child][1]
        if depth < MAX_PATH and address not in data.path and node.is_node(address):
            path, below = (*data.path, address), tree[child + 1 : following]
            hops.send_data(node, replace(data, path=path, tree=below))
