"""What differs between IPv4 and IPv6, for the code that serves both."""

import socket
from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Address,
    IPv6Interface,
    IPv6Network,
    collapse_addresses,
    ip_network,
)
from typing import Any, TypeAlias

IPAddress: TypeAlias = IPv4Address | IPv6Address
IPInterface: TypeAlias = IPv4Interface | IPv6Interface
Prefix: TypeAlias = IPv4Network | IPv6Network


@dataclass(frozen=True, slots=True)
class Family:
    version: int
    socket: socket.AddressFamily  # the same number identifies the family in netlink and netfilter
    ethertype: int
    size: int  # of an address
    header_size: int
    source_at: int  # the offset of the source address in the header; the destination follows it
    all_nodes: str  # the address that reaches every node in range
    tun: str
    dummy_next_hop: IPAddress  # no node has it. In IPv4 it is RFC 7600's dummy address
    outside: IPAddress  # stands for any host on the Internet, when we ask the kernel about one

    @property
    def name(self) -> str:
        return f"ipv{self.version}"

    @property
    def veths(self) -> tuple[str, str]:
        return f"{self.tun}-near", f"{self.tun}-far"

    @property
    def udp_overhead(self) -> int:
        return self.header_size + 8

    @property
    def everything(self) -> Prefix:
        return ip_network((bytes(self.size), 0))

    def text(self, address: bytes) -> str:
        return socket.inet_ntop(self.socket, address)

    def only(self, prefixes: Iterable[Prefix]) -> tuple[Prefix, ...]:
        return tuple(prefix for prefix in prefixes if prefix.version == self.version)


IPV4 = Family(
    4,
    socket.AF_INET,
    0x0800,
    4,
    20,
    12,
    "255.255.255.255",
    "prime0",
    dummy_next_hop=IPv4Address("192.0.0.8"),
    outside=IPv4Address("203.0.113.1"),
)
IPV6 = Family(
    6,
    socket.AF_INET6,
    0x86DD,
    16,
    40,
    8,
    "ff02::1",
    "prime6",
    dummy_next_hop=IPv6Address("fe80::6740"),
    outside=IPv6Address("2001:db8:ffff::1"),
)
FAMILIES = {4: IPV4, 6: IPV6}
OUR_INTERFACES = [name for family in FAMILIES.values() for name in (family.tun, *family.veths)]


def is_within(prefix: Prefix, others: Iterable[Prefix]) -> bool:
    return any(prefix[0] in other and prefix.prefixlen >= other.prefixlen for other in others)


def collapsed(prefixes: Iterable[Prefix]) -> list[Prefix]:
    given = list(prefixes)
    by_family: list[Any] = [family.only(given) for family in FAMILIES.values()]
    return [prefix for some in by_family for prefix in collapse_addresses(some)]
