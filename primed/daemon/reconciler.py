"""Making the kernel's routes agree with the ones that the protocol wants."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network

from primed.linux import routes
from primed.linux.datapath import Datapath
from primed.linux.routes import Route
from primed.protocol.addresses import Address


class Reconciler:
    def __init__(self, datapath: Datapath) -> None:
        self._netlink = datapath.netlink
        self._radio = datapath.radio
        self._wanted: dict[Address, Route] = {}

    def wanted(self) -> Iterable[Route]:
        return self._wanted.values()

    def set(self, destination: Address, next_hop: Address, mtu: int | None) -> None:
        radio, gateway = self._radio, IPv4Address(next_hop)
        route = Route(IPv4Network(destination), radio.index, radio.address.ip, gateway, mtu)
        self._wanted[destination] = route
        routes.replace(self._netlink, route)

    def drop(self, destination: Address) -> None:
        if route := self._wanted.pop(destination, None):
            routes.delete(self._netlink, route)

    def next_hop(self, destination: Address) -> Address | None:
        route = self._wanted.get(destination)
        return route.gateway.packed if route and route.gateway else None

    def missed(self, destination: Address) -> None:
        """A packet found no route. If there should be one, the kernel has lost it."""
        if route := self._wanted.get(destination):
            routes.replace(self._netlink, route)
