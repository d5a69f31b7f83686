"""The networks behind this node: its LANs, and the announced prefixes that it can reach."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_network
from typing import NamedTuple

from primed.linux import attachment, interfaces
from primed.linux.attachment import Attachment
from primed.linux.families import IPV4, IPAddress, Prefix, collapsed, is_within
from primed.linux.interfaces import AssignedAddress, Device
from primed.linux.netlink import Netlink
from primed.linux.routes import ForeignRoute

MAX_LANS = 16
_SHORTEST_LAN = 8  # a shorter prefix is a gateway's, and would also cover its uplink
_NEVER_OFFERED = tuple(
    map(
        ip_network,
        ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "::/8", "fe80::/10", "ff00::/8"),
    )
)


class ReachablePrefix(NamedTuple):
    prefix: Prefix
    announced: Prefix
    has_own_route: bool  # if False, the host reaches it by a wider route


@dataclass(frozen=True, slots=True)
class Lan:
    name: str
    index: int
    address: IPAddress  # the source of our queries: in IPv6, the link-local one
    prefixes: tuple[Prefix, ...]


@dataclass(slots=True)
class AttachedNetworks:
    reachable: list[ReachablePrefix] = field(default_factory=list)
    egress: set[int] = field(default_factory=set)  # the interfaces that lead there
    lans: list[Lan] = field(default_factory=list)


def discover(
    netlink: Netlink,
    mesh: Attachment,
    announced: Sequence[Prefix],
    lans: Sequence[str] | None,
    attached: dict[Prefix, int],
    foreign: Sequence[ForeignRoute],
) -> AttachedNetworks:
    """Find the LANs, and the announced prefixes that the host has a working route to.

    `lans` names the LAN interfaces. If it is None, they are the interfaces that have an address in
    `announced`.

    `attached` is kept between calls. It holds each prefix that has been directly attached to an
    interface, with the prefix length that it had there. A wider route does not make such a prefix
    reachable, because that route leads somewhere else.
    """
    found = AttachedNetworks()
    if announced or lans:
        assigned = interfaces.addresses(netlink, mesh.family)
        usable = [
            route
            for route in foreign
            if not is_within(route.prefix, (*_NEVER_OFFERED, *mesh.prefixes))
        ]
        for prefix in announced:
            networks = (a.address.network for a in assigned)
            if lengths := [n.prefixlen for n in networks if is_within(prefix, [n])]:
                attached[prefix] = max(lengths)
            _find_reachable(found, prefix, usable, shortest=attached.get(prefix, 0))
        behind = [prefix for prefix in announced if prefix.prefixlen >= _SHORTEST_LAN]
        implied = (a.index for a in assigned if any(a.address.ip in prefix for prefix in behind))
        candidates: Iterable[int | str] = implied if lans is None else lans
        for which in dict.fromkeys(candidates):
            device = interfaces.find(netlink, which)
            if device and (lan := _lan(device, assigned, mesh)) and len(found.lans) < MAX_LANS:
                found.lans.append(lan)
    return found


def _find_reachable(
    found: AttachedNetworks, prefix: Prefix, foreign: list[ForeignRoute], *, shortest: int
) -> None:
    """Add the parts of `prefix` that the host has a route to.

    A gateway that has lost its default route, or a node whose LAN is unplugged, must not attract
    traffic.
    """
    inside = [route for route in foreign if is_within(route.prefix, [prefix])]
    around = [route for route in foreign if is_within(prefix, [route.prefix])]
    longest = max((route.prefix.prefixlen for route in around), default=0)
    around = [route for route in around if route.prefix.prefixlen == longest >= shortest]
    found.egress |= {route.interface for route in (*inside, *around) if route.interface}
    if around:
        found.reachable.append(
            ReachablePrefix(prefix, prefix, has_own_route=longest == prefix.prefixlen > 0)
        )
    else:
        found.reachable += [
            ReachablePrefix(part, prefix, True) for part in collapsed(w.prefix for w in inside)
        ]


def _lan(device: Device, assigned: list[AssignedAddress], mesh: Attachment) -> Lan | None:
    own = [a for a in assigned if a.index == device.index and not a.tentative]
    wide = [a.address for a in own if not a.address.is_link_local]
    in_mesh = device.index in (radio.index for radio in mesh.radios)
    if in_mesh or not (wide and device.broadcasts and device.carrier):
        return None
    address = wide[0].ip if mesh.family is IPV4 else attachment.link_local(own)
    prefixes = tuple(collapsed(a.network for a in wide))
    return Lan(device.name, device.index, address, prefixes) if address else None
