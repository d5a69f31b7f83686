"""Making the kernel's routes agree with the ones that the protocol wants."""

from collections.abc import Iterator
from ipaddress import ip_address, ip_network

from primed.linux import routes
from primed.linux.datapath import Datapath
from primed.linux.routes import Route
from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor, SetRoute


class Reconciler:
    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self._wanted: dict[Address, SetRoute] = {}
        self._routes: dict[Address, Route] = {}  # as we last gave them to the kernel

    def wanted(self) -> Iterator[Route]:
        """Build the routes afresh, because their source addresses change when ours do."""
        ports = self._datapath.ports
        usable = (wanted for wanted in self._wanted.values() if wanted.next_hop.interface in ports)
        return map(self._route, usable)

    def set(self, wanted: SetRoute) -> None:
        self._wanted[wanted.destination] = wanted
        self.reinstall(wanted.destination)

    def drop(self, destination: Address) -> None:
        self._wanted.pop(destination, None)
        if route := self._routes.pop(destination, None):
            routes.delete(self._datapath.netlink, route)

    def next_hop(self, destination: Address) -> Neighbor | None:
        wanted = self._wanted.get(destination)
        return wanted.next_hop if wanted else None

    def route_to(self, destination: Address) -> SetRoute | None:
        return self._wanted.get(destination)

    def reinstall(self, destination: Address) -> None:
        """Install the route to this destination, if the protocol wants one.

        This is also called when a packet finds no route, in case the kernel has lost ours.
        """
        wanted = self._wanted.get(destination)
        if wanted and wanted.next_hop.interface in self._datapath.ports:
            routes.replace(self._datapath.netlink, self._route(wanted))

    def _route(self, wanted: SetRoute) -> Route:
        host, (interface, gateway) = ip_network(wanted.destination), wanted.next_hop
        index = self._datapath.ports[interface].radio.index
        source = self._datapath.plan.attachment.source_for(host[0])
        self._routes[wanted.destination] = Route(
            host, index, source, ip_address(gateway), wanted.mtu
        )
        return self._routes[wanted.destination]
