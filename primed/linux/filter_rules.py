"""The tc rules that put the daemon between local programs and the radio.

A packet for a carried group, or for the dummy next hop, is redirected from the radio's egress to
the TUN. A packet that we write to the TUN is redirected to the radios' ingress. So to sockets and
to the firewall, all of this traffic seems to use a radio.
"""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network, ip_network

from primed.linux.families import IPV4, IPV6, Family, Prefix, collapsed, is_within
from primed.linux.filters import Key, Rule
from primed.linux.neighbors import DUMMY_LINK_ADDRESS
from primed.linux.plan import Plan
from primed.packets import ip

_LINK_LOCAL = IPv4Network("224.0.0.0/24")
_LINK_HEADER = -14

_ANY = (Key(0, 0, 0),)
_MULTICAST = {IPV4: (Key(16, 0xE000_0000, 0xF000_0000),), IPV6: (Key(24, 0xFF << 24, 0xFF << 24),)}
_REPORTS = {
    IPV4: (Key(8, ip.IGMP << 16, 0xFF << 16),),
    IPV6: (Key(4, 0, 0xFF << 8), Key(40, ip.ICMPV6 << 24, 0xFF << 24)),  # after hop-by-hop options
}
_UDP, _NO_OPTIONS = Key(8, ip.UDP << 16, 0xFF << 16), Key(0, 5 << 24, 0xF << 24)
_FIRST_FRAGMENT = Key(4, 0, 0x1FFF)


def radio_egress(plan: Plan, catcher: int) -> list[Rule]:
    """`catcher` is the TUN, or the fast path's way to it."""
    family, groups = plan.attachment.family, plan.groups
    take, copy = (("redirect", "egress", catcher),), (("mirror", "egress", catcher),)
    dummy = bytes.fromhex(DUMMY_LINK_ADDRESS.replace(":", ""))
    rules = [Rule(_keys(_LINK_HEADER, dummy + bytes(2), b"\xff" * 6 + bytes(2)), take)]
    # The daemon gets a copy of each IGMP and MLD message, which prompts it to read the memberships.
    rules.append(Rule(_REPORTS[family], copy))
    if family is IPV6:
        return rules + [Rule(_to(family, prefix), take) for prefix in groups]
    for to in _broadcasts(plan):
        first = (*to, _FIRST_FRAGMENT, _NO_OPTIONS)
        rules += [Rule((*first, Key(20, port, 0xFFFF)), take) for port in plan.broadcast_ports]
        # Later fragments have no port. The daemon knows which of them to carry, so it gets a copy.
        rules += [Rule((*to, _FIRST_FRAGMENT)), Rule(to, copy)]
    # Every packet is tried against every filter, and "all but the link-local groups" takes twenty
    # prefixes. So one rule lets the link-local groups pass, and one prefix then covers the rest.
    rules += [Rule(_to(family, p), take) for p in groups if is_within(p, [_LINK_LOCAL])]
    rules.append(Rule(_to(family, _LINK_LOCAL)))
    wider = (prefix for prefix in collapsed([*groups, _LINK_LOCAL]) if prefix != _LINK_LOCAL)
    return rules + [Rule(_to(family, prefix), take) for prefix in wider]


def tun_ingress(family: Family, radios: Sequence[int]) -> list[Rule]:
    """Copy multicast to every radio. The kernel drops it on those where nobody has joined."""
    move = ("redirect", "ingress", radios[0])
    copies = [("mirror", "ingress", radio) for radio in radios[1:]]
    rest = Rule(_ANY, (move,))
    return [Rule(_MULTICAST[family], (*copies, move)), rest] if copies else [rest]


def _broadcasts(plan: Plan) -> Iterator[tuple[Key, ...]]:
    for address in plan.broadcast_addresses if plan.broadcast_ports else ():
        yield (*_to(IPV4, ip_network(address)), _UDP)


def _to(family: Family, prefix: Prefix) -> tuple[Key, ...]:
    start = family.source_at + family.size
    return _keys(start, prefix.network_address.packed, prefix.netmask.packed)


def _keys(start: int, value: bytes, mask: bytes) -> tuple[Key, ...]:
    return tuple(
        Key(start + at, int.from_bytes(value[at : at + 4]), int.from_bytes(mask[at : at + 4]))
        for at in range(0, len(value), 4)
        if mask[at]
    )
