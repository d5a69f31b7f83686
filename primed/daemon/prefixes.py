"""Families, prefixes and groups, as users write them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_interface, ip_network
from typing import Any

from primed import documents
from primed.documents import DocumentError
from primed.linux.families import collapsed, is_within
from primed.protocol.addresses import Address, Prefix
from primed.protocol.layers.gateways.messages import Span

MAX_PREFIXES = 32

_MULTICAST = (IPv4Network("224.0.0.0/4"), IPv6Network("ff00::/8"))
_NOT_UNICAST = (IPv4Network("224.0.0.0/3"), _MULTICAST[1])
_NEVER_ROUTED = tuple(
    map(ip_network, ("0.0.0.0/8", "127.0.0.0/8", "240.0.0.0/4", "::/8", "fe80::/10"))
)
# All nodes, all routers, MLD's reports and neighbour discovery.
_IPV6_LINK_GROUPS = tuple(
    map(IPv6Network, ("ff02::1", "ff02::2", "ff02::16", "ff02::1:ff00:0/104"))
)
# The groups whose scope is wider than the link. An IPv6 group has flags before its scope, so each
# defined combination of flags is listed.
ROUTABLE: tuple[Prefix, ...] = (
    *_MULTICAST[0].address_exclude(IPv4Network("224.0.0.0/24")),
    *(
        IPv6Network(f"ff{flags}{scopes}")
        for flags in (0, 1, 3, 7)
        for scopes in ("3::/16", "4::/14", "8::/13")
    ),
)


def versions(families: Sequence[str], at: str = "families") -> tuple[int, ...]:
    chosen = {int(documents.choose(at, name, ("ipv4", "ipv6"))[-1]) for name in families}
    if not chosen:
        raise DocumentError(f"{at}: name ipv4, ipv6 or both")
    return tuple(sorted(chosen))


def unicast(texts: Sequence[str], at: str) -> tuple[Prefix, ...]:
    """Parse unicast prefixes. They may overlap, since the longest prefix wins."""
    found = tuple(dict.fromkeys(_prefix(text, at) for text in texts))
    if len(found) > MAX_PREFIXES:
        raise DocumentError(f"{at}: {len(found)} prefixes, and the limit is {MAX_PREFIXES}")
    for prefix in found:
        if is_within(prefix, _MULTICAST):
            raise DocumentError(
                f"{at}: {prefix} is multicast, which needs neither announce nor reach"
            )
        if is_within(prefix, _NEVER_ROUTED):
            raise DocumentError(
                f"{at}: {prefix} is never routed; for everything, write 0.0.0.0/0 or ::/0"
            )
    return found


def check_outside(prefixes: Iterable[Prefix], meshes: Iterable[Prefix], at: str) -> None:
    for mesh in meshes:
        for prefix in prefixes:
            if is_within(prefix, [mesh]) and prefix != mesh:
                raise DocumentError(
                    f"{at}: {prefix} is within the mesh, {mesh}; choose a prefix outside it"
                )


def caught(reach: Iterable[Prefix], offers: Sequence[Span]) -> list[Prefix]:
    """Return the prefixes to route into the mesh.

    These are `reach` without the prefixes that we offer ourselves, unless the entry in `reach` is
    more specific than the offer. The result never includes a default route, so the host's own
    default route stays in place, and our more specific routes take precedence over it.
    """
    found: list[Prefix] = []
    for prefix in reach:
        parts: list[Any] = [prefix]
        offered = (span.prefix for span in offers if span.rank >= prefix.prefixlen)
        for hole in (*_NOT_UNICAST, *offered):
            parts = [
                rest
                for part in parts
                for rest in (part.address_exclude(hole) if is_within(hole, [part]) else [part])
                if not is_within(rest, [hole])
            ]
        found += parts
    return found


def groups(texts: Sequence[str]) -> tuple[Prefix, ...]:
    """Parse the groups to carry. Link-local groups are carried only if they are listed by name."""
    return tuple(collapsed(part for text in texts for part in _carried(_group(text, "groups"))))


def joins(texts: Sequence[str], carried: Sequence[Prefix]) -> tuple[Address, ...]:
    found = dict.fromkeys(_group(text, "joins") for text in texts)
    for group in found:
        if group.num_addresses > 1:
            raise DocumentError(f"joins: {group} is a prefix; name each group")
        if not is_within(group, carried):
            raise DocumentError(f"joins: {group[0]} is not carried; list it in `groups` too")
    return tuple(group[0].packed for group in found)


def _prefix(text: str, at: str) -> Prefix:
    try:
        written = ip_interface(text)
    except ValueError:
        written = None
    # Python would also take a host mask, and read 10.0.0.0/0.0.0.255 as a /24.
    if written is None or not re.fullmatch(r"[^/%]+(/\d+)?", text):
        raise DocumentError(f"{at}: {text!r} is not a prefix, such as 192.168.5.0/24 or fd05::/64")
    if written.ip != written.network.network_address:
        raise DocumentError(
            f"{at}: {text} has host bits set; write {written.network} for the network,"
            f" or {written.ip} for the one address"
        )
    return written.network


def _group(text: str, at: str) -> Prefix:
    try:
        prefix = ip_network(text)
    except ValueError as error:
        raise DocumentError(f"{at}: {text!r} is not a prefix: {error}") from error
    if not is_within(prefix, _MULTICAST):
        raise DocumentError(f"{at}: {text} is not multicast, which is 224.0.0.0/4 or ff00::/8")
    return prefix


def _carried(prefix: Prefix) -> Iterator[Prefix]:
    parts = [part for part in ROUTABLE if is_within(part, [prefix])]
    if not parts and any(
        is_within(own, [prefix]) or is_within(prefix, [own]) for own in _IPV6_LINK_GROUPS
    ):
        raise DocumentError(
            f"groups: {prefix} has groups that IPv6 itself needs on the link; list only those"
            " that you want, such as ff02::fb"
        )
    yield from parts or [prefix]
