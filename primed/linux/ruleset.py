"""Our nftables table, rule by rule."""

from ipaddress import ip_network
from itertools import product
from typing import NamedTuple

from pyroute2.netlink.nfnetlink import nftsocket

from primed.linux import neighbors
from primed.linux import nftables as nft
from primed.linux.families import IPV4, IPV6, Family, IPAddress, IPInterface, Prefix
from primed.linux.nftables import Expressions
from primed.packets import ip

_SET_SIZE = 1 << 16
_KEY_TYPES = {IPV4: nftsocket.DATA_TYPE_IPADDR, IPV6: nftsocket.DATA_TYPE_IP6ADDR}
_MLD_AND_DISCOVERY, _REDIRECT = (130, 143), (137, 137)  # ICMPv6's types


class LogGroups(NamedTuple):
    flows: int
    neighbors: int


LOG_GROUPS = {IPV4: LogGroups(6740, 6741), IPV6: LogGroups(6742, 6743)}


class RuleSettings(NamedTuple):
    radios: tuple[str, ...]
    addresses: tuple[IPInterface, ...]
    control_port: int
    data_port: int
    interval: float
    blocked_groups: tuple[Prefix, ...]  # dropped if they arrive as plain multicast
    blocked_broadcasts: tuple[tuple[IPAddress, int], ...]  # likewise, by address and port
    mss: int | None  # the largest TCP segment that fits a tunnel; None without tunnels
    announced: tuple[Prefix, ...]
    egress: tuple[str, ...]  # the interfaces that lead to those prefixes
    lans: tuple[str, ...]
    bridges: tuple[str, ...]
    restricted: tuple[str, ...] | None  # those that forward only because of us. None means all

    @property
    def prefixes(self) -> list[Prefix]:
        return list(dict.fromkeys(address.network for address in self.addresses))


def fill(table: nft.Table, family: Family, settings: RuleSettings) -> None:
    key_type = _KEY_TYPES[family]
    table.add_set("flows", key_type, family.size, settings.interval, _SET_SIZE)
    table.add_set("last_hops", nftsocket.DATA_TYPE_ETHERADDR, 6, settings.interval, _SET_SIZE)
    sender_type = (key_type << 6 | nftsocket.DATA_TYPE_ETHERADDR) << 6 | nftsocket.DATA_TYPE_IFNAME
    sender_size = family.size + 8 + nft.NAME_SIZE
    table.add_set("neighbors", sender_type, sender_size, neighbors.RENEWAL, _SET_SIZE)
    table.add_chain("from_a_radio", _from_a_radio(family, settings))
    table.add_chain("to_the_mesh", _to_the_mesh(family, settings))
    # A tc filter moves what we deliver from the TUN to a radio. If that filter is missing, we drop
    # the packets, because they would bypass the radio's firewall rules.
    arriving = [nft.arrives_on(radio) + nft.goto("from_a_radio") for radio in settings.radios]
    table.add_chain("arriving", [*arriving, nft.arrives_on(family.tun) + nft.drop()], nft.INPUT)
    leaving = [*_clamp_tunnel_mss(family, settings), _accept_known_flow(family)]
    leaving += [nft.to_prefix(family, mesh) + nft.goto("to_the_mesh") for mesh in settings.prefixes]
    table.add_chain("leaving", leaving, nft.POSTROUTING)
    _add_forwarding(table, family, settings)
    if family is IPV6:  # IPv6 has no sysctl that stops redirects from being sent
        redirect = nft.of_icmpv6_type(family, *_REDIRECT)
        sending = [redirect + nft.leaves_on(radio) + nft.drop() for radio in settings.radios]
        table.add_chain("sending", sending, nft.OUTPUT, nft.EARLY)


def _add_forwarding(table: nft.Table, family: Family, settings: RuleSettings) -> None:
    # A relay often sees only one direction of a connection, or joins it midway. A firewall here
    # must not take its packets for invalid. Those at the two ends still check them.
    rules = [
        nft.arrives_on(a) + nft.leaves_on(b) + nft.untrack() + nft.accept()
        for a, b in product(settings.radios, repeat=2)
    ]
    if settings.announced:  # so that answers fit the path back, even if a server ignores ICMP
        syn = nft.is_tcp_syn(family)
        rules += [nft.arrives_on(radio) + syn + nft.clamp_mss(None) for radio in settings.radios]
    if settings.restricted != ():
        allowed = [nft.to_prefix(family, prefix) + nft.accept() for prefix in settings.announced]
        table.add_chain("only_announced", [*allowed, nft.drop()])
        table.add_chain("restricted", _restricted(settings))
        matches = [[]] if settings.restricted is None else map(nft.arrives_on, settings.restricted)
        rules += [match + nft.goto("restricted") for match in matches]
    table.add_chain("forwarding", rules, nft.FORWARD, nft.EARLY)


def _restricted(settings: RuleSettings) -> list[Expressions]:
    """Join the mesh and its LANs to the announced prefixes, but not those to each other."""
    outside, check = dict.fromkeys((*settings.egress, *settings.lans)), nft.goto("only_announced")
    rules = [nft.arrives_on(name) + check for name in (*settings.radios, *settings.lans)]
    into_mesh = product(map(nft.arrives_on, outside), map(nft.leaves_on, settings.radios))
    into_lans = product(map(nft.arrives_on, settings.egress), map(nft.leaves_on, settings.lans))
    # br_netfilter shows us what a bridge passes among its own ports, though nothing routes that.
    bridged = (nft.arrives_on(name) + nft.leaves_on(name) for name in settings.bridges)
    return [
        *(match + nft.accept() for match in bridged),
        *(arriving + leaving + nft.accept() for arriving, leaving in into_mesh),
        *rules,
        *(arriving + leaving + check for arriving, leaving in into_lans),
        nft.drop(),
    ]


def _from_a_radio(family: Family, settings: RuleSettings) -> list[Expressions]:
    signalling, has_link_header = (
        nft.to_udp_port(family, settings.control_port),
        nft.has_link_header(family),
    )
    report_neighbor = nft.sender(family) + nft.first_in("neighbors")
    # Only control frames may come from our own address, so that we can detect an address conflict.
    rules = [signalling + report_neighbor + nft.log(LOG_GROUPS[family].neighbors)]
    rules.append(signalling + nft.accept())
    # The kernel would accept these (in IPv4 because of `accept_local`).
    for address in settings.addresses:
        rules.append(nft.from_address(family, address.ip.packed) + has_link_header + nft.drop())
    rules += [
        *_clamp_tunnel_mss(family, settings),
        nft.link_sender() + nft.is_in("last_hops") + _accept_known_flow(family),
        *_accept_link_local(family, settings),
    ]
    if settings.blocked_groups and family is IPV4:
        rules.append(nft.of_protocol(family, ip.IGMP) + nft.accept())
    rules += [
        nft.to_prefix(family, group) + has_link_header + nft.drop()
        for group in settings.blocked_groups
    ]
    for to, port in settings.blocked_broadcasts:
        plain = nft.to_prefix(family, ip_network(to)) + nft.to_udp_port(family, port)
        rules.append(plain + has_link_header + nft.drop())
    ours = (ip_network(address.ip) for address in settings.addresses)
    # What is for us is sampled for each neighbour, since its data also shows that its link works.
    by_neighbor = nft.link_sender() + nft.first_in("last_hops") + nft.log(LOG_GROUPS[family].flows)
    for to_us in (nft.to_prefix(family, address) for address in ours):
        rules.append(to_us + by_neighbor + nft.accept())
        rules.append(to_us + _report_flow(family))  # each of our addresses is a flow too
    return rules


def _to_the_mesh(family: Family, settings: RuleSettings) -> list[Expressions]:
    rules = []
    if family is IPV4:
        rules.append(nft.later_fragment() + nft.accept())  # it has no ports to identify it by
        broadcasts = (ip_network(p[-1]) for p in settings.prefixes if p.num_addresses > 2)
        rules += [nft.to_prefix(family, broadcast) + nft.accept() for broadcast in broadcasts]
    rules += [nft.to_udp_port(family, settings.control_port) + nft.accept()]
    rules += _accept_link_local(family, settings)
    return rules + [nft.leaves_on(radio) + _report_flow(family) for radio in settings.radios]


def _accept_known_flow(family: Family) -> Expressions:
    """Nearly every packet ends at this rule, so it comes as early as it can."""
    return nft.destination(family) + nft.is_in("flows") + nft.accept()


def _report_flow(family: Family) -> Expressions:
    return nft.destination(family) + nft.first_in("flows") + nft.log(LOG_GROUPS[family].flows)


def _accept_link_local(family: Family, settings: RuleSettings) -> list[Expressions]:
    """Accept one-hop traffic without reporting it as a flow.

    Tunnels use the data port too, but have a hop limit above one, and so are reported.
    """
    kinds = [nft.to_udp_port(family, settings.data_port) + nft.has_hop_limit_one(family)]
    if family is IPV6:
        kinds.append(nft.of_icmpv6_type(family, *_MLD_AND_DISCOVERY))
    return [kind + nft.accept() for kind in kinds]


def _clamp_tunnel_mss(family: Family, settings: RuleSettings) -> list[Expressions]:
    """Clamp the MSS of hosts outside the mesh, so that our tunnelled replies fit in one frame."""
    if settings.mss is None:
        return []
    outsider = nft.is_tcp_syn(family)
    for mesh in settings.prefixes:
        outsider += nft.not_from(family, mesh)
    limit = nft.clamp_mss(settings.mss)
    return [outsider + nft.arrives_on(radio) + limit for radio in settings.radios]
