"""Getting a message over one hop, and telling of a hop that fails (2.2 and 2.5).

The chapter learns of a break from the MAC. Most of our media tell nothing, so we ask for acks:
of every reply and error, and of data every `probe_interval` unless the radio has vouched for it.
"""

from functools import partial

from msgspec.structs import replace

from primed.protocol.addresses import Address, text
from primed.protocol.contract import Channel, Neighbor, Note
from primed.protocol.lpbr.messages import Ack, Data, Error, Path, Probe, Reply
from primed.protocol.lpbr.node import Link, Node

_FAILURES = 3  # of frames in a row, by the radio's account, that end a link


def heard(node: Node, neighbor: Neighbor, address: Address) -> Link | None:
    if link := _link_to(node, address):
        link.neighbor, link.heard = link.neighbor or neighbor, node.now
    return link


def send_data(node: Node, data: Data) -> None:
    link, flow = _link_to(node, data.path[-1]), (data.source, data.destination)
    if link is None:
        return
    if node.has_room(link.users, flow):
        link.users[flow] = data.path[:-1]
    due = node.now - link.confirmed >= node.parameters.probe_interval
    asking = _begin_probe(node, link) if due else None
    _transmit(node, link, *filter(None, (data, asking)), channel=Channel.DATA)


def probe(node: Node, link: Link) -> None:
    if asking := _begin_probe(node, link):
        _transmit(node, link, asking)


def pass_on(node: Node, message: Reply | Error) -> None:
    """We are at `message.at` in its path."""
    if message.at == len(message.path) - 1:
        node.arrive(message)
    elif link := _link_to(node, message.path[message.at + 1]):
        onward = replace(message, at=message.at + 1, id=node.new_id())
        if _await_ack(node, link, onward, tries=1):
            _transmit(node, link, onward)


def complain(
    node: Node,
    flow: tuple[Address, Address],
    path: Path,
    lost: Address | None,
    *,
    of_reply: bool = False,
) -> None:
    """`path` is the way by which something came to us."""
    pass_on(node, Error(*flow, path[::-1], 0, 0, lost, of_reply))


def hear_routed(node: Node, neighbor: Neighbor, message: Reply | Error) -> None:
    if message.at and message.path[message.at] in node.addresses:
        heard(node, neighbor, message.path[message.at - 1])
        node.send(neighbor, Ack(message.id, node.address))
        if node.is_new((message.path[message.at - 1], message.id)):
            pass_on(node, message)


def hear_probe(node: Node, neighbor: Neighbor, message: Probe) -> None:
    if message.to is None or message.to in node.addresses:
        node.send(neighbor, Ack(message.id, node.address))


def hear_ack(node: Node, neighbor: Neighbor, ack: Ack) -> None:
    if asked := node.unacknowledged.pop(ack.id, None):
        node.cancel(("ack", ack.id))
        asked.probing, asked.neighbor = False, neighbor  # that interface works both ways
    if link := heard(node, neighbor, ack.source):
        _confirm(node, link)


def hear_radio(node: Node, neighbor: Neighbor, *, delivered: bool) -> None:
    node.radio_told = node.now
    for link in [link for link in node.links.values() if link.neighbor == neighbor]:
        link.failures += not delivered
        if delivered:
            _confirm(node, link)
        elif link.failures >= _FAILURES:
            _give_up(node, link)


def _link_to(node: Node, address: Address) -> Link | None:
    link = node.links.get(address)
    if link is None and len(node.links) >= node.parameters.max_neighbors:
        node.refuse("neighbors_refused", "max_neighbors")
        return None
    link = node.links[address] = link or Link(address, node.now)
    link.touched = node.now
    return link


def _confirm(node: Node, link: Link) -> None:
    link.confirmed, link.one_way = node.now, False
    link.failures = 0
    link.users.clear()


def _transmit(
    node: Node, link: Link, *messages: object, channel: Channel = Channel.CONTROL
) -> None:
    """A predicted hop may be to a node that we have never heard. Each message names its hearer."""
    if link.neighbor:
        node.send(link.neighbor, *messages, channel=channel)
    else:
        node.broadcast(*messages, channel=channel)


def _begin_probe(node: Node, link: Link) -> Probe | None:
    if link.probing:
        return None
    asking = Probe(node.new_id(), link.address)
    link.probing = _await_ack(node, link, asking, tries=1)
    node.counters["probes_sent"] += link.probing
    return asking if link.probing else None


def _await_ack(node: Node, link: Link, message: Probe | Reply | Error, tries: int) -> bool:
    wait = max(node.parameters.probe_retry * 2 ** (tries - 1), node.queue_time)
    timed_out = partial(_timed_out, node, link, message, tries, node.now)
    if waiting := node.has_room(node.unacknowledged, message.id) and node.after(
        wait, ("ack", message.id), timed_out
    ):
        node.unacknowledged[message.id] = link
    return waiting


def _timed_out(
    node: Node, link: Link, message: Probe | Reply | Error, tries: int, sent: float
) -> None:
    del node.unacknowledged[message.id]
    needless = isinstance(message, Probe) and link.confirmed >= sent
    spent = tries >= node.parameters.probe_misses
    if not (needless or spent) and _await_ack(node, link, message, tries + 1):
        _transmit(node, link, message)
        if link.neighbor:
            node.broadcast(message, but=link.neighbor.interface)
        return
    link.probing = False
    if not needless:
        _give_up(node, link, message)


def _give_up(node: Node, link: Link, message: Probe | Reply | Error | None = None) -> None:
    users, link.users = link.users, {}
    if users and link.neighbor:
        node.counters["links_lost"] += 1
        neighbor, interface = text(link.address), link.neighbor.interface
        node.actions.append(Note("link_lost", {"neighbor": neighbor, "interface": interface}))
    link.neighbor = None  # it may be in range of another interface
    for flow, path in users.items():
        complain(node, flow, path, link.address)
    if isinstance(message, Reply):
        link.one_way |= not message.predicted
        flow = message.source, message.destination
        complain(node, flow, message.path[: message.at], link.address, of_reply=True)
