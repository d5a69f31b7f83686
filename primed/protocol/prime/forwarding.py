"""Unicast data (III-G). The kernel forwards it, and we see its misses and a sample of its flows."""

from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.contract import Channel, Distance, PacketCaught, Release
from primed.protocol.prime import bundling, core, exploration, holding, links, repair
from primed.protocol.prime.destination import Destination
from primed.protocol.prime.messages import HOP, Data
from primed.protocol.prime.node import Node
from primed.protocol.wire import is_control_payload


def flow_seen(node: Node, address: Address) -> None:
    if host := node.destination(address):
        if address in node.addresses:
            core.traffic_arrived(node, host)
        else:
            _carried(node, host)


def route_wanted(node: Node, address: Address) -> None:
    flow_seen(node, address)
    if (host := node.destinations.get(address)) and host.route:
        node.actions.append(Distance(address, host.route.distance / HOP))


def packet_caught(node: Node, host: Destination, caught: PacketCaught) -> None:
    if host.route and not host.held:
        node.actions.append(Release(host.address, caught.packet))  # it crossed with our route
        return
    # III-B: the first packet rides in the request, if its TTL would have let it go as far.
    first = host.search is None and host.last_route is None
    rides = first and caught.hop_limit >= node.parameters.horizon
    numbered = host.number(node.source_for(host.address), caught.packet) if rides else None
    holding.hold(node, host, caught.packet, numbered, rides=rides)
    _carried(node, host)


def post(node: Node, host: Destination, source: Address, letter: bytes) -> None:
    _pass_on(node, host, host.number(source, letter))


def hear_data(node: Node, host: Destination, data: Data) -> None:
    """A first packet or a letter, on its way to a host."""
    if host.address not in node.addresses and data.hops_left:
        _pass_on(node, host, replace(data, hops_left=data.hops_left - 1))


def release(node: Node, host: Destination) -> None:
    """Send what was held.

    That includes the packet that rode in our requests, since we cannot know that it arrived.
    Its number keeps it from being delivered twice.
    """
    while host.next_hop and host.held:
        held = holding.take(node, host)
        if held.numbered:
            channel = Channel.CONTROL if is_control_payload(held.packet) else Channel.DATA
            node.send(host.next_hop, held.numbered, channel=channel)
        else:
            node.actions.append(Release(host.address, held.packet))


def _pass_on(node: Node, host: Destination, data: Data) -> None:
    holding.hold(node, host, data.cargo.packet, data)
    release(node, host)
    _carried(node, host)


def _carried(node: Node, host: Destination) -> None:
    host.last_data = host.last_carried = node.now
    if host.next_hop is None:
        repair.start(node, host)
        return
    link = node.links[host.next_hop]
    links.check(node, link, per_packet=True)
    if link.quality.is_lossy:
        bundling.name_parent(node, host)
        exploration.link_in_use(node, host, link)
    repair.refresh_if_stale(node, host)
