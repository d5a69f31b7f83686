"""The driver's side of the fast path: what it tells the kernel, and what the protocol must hear."""

import select
import socket
from collections.abc import Callable, Container
from ipaddress import ip_address
from typing import NamedTuple

from primed.daemon.executor import ActionExecutor
from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.reconciler import Reconciler
from primed.fastpath.decisions import Copy
from primed.fastpath.frames import Parts
from primed.fastpath.leases import Leases, Rehearsal
from primed.fastpath.tables import LINK_HEADER, Tables
from primed.linux.datapath import Datapath
from primed.linux.families import IPV4
from primed.packets import ip
from primed.protocol.addresses import Address, is_group
from primed.protocol.common.leases import LeaseWanted
from primed.protocol.contract import Action, Event, Neighbor, Send, Tunnel

_LINK_BROADCAST = {4: b"\xff" * 6, 6: bytes.fromhex("333300000001")}


class Calls(NamedTuple):
    """What the driver does for us."""

    now: Callable[[], float]
    ask: Callable[[Event], list[Action]]  # it returns the protocol's actions, and performs none
    handle: Callable[[Event], None]
    see_flow: Callable[[Address, str | None, str | None], None]
    poll_station: Callable[[Neighbor], None]


class FastPath:
    """Without `tables` it does nothing, and every packet goes through the protocol."""

    def __init__(
        self, tables: Tables | None, host: "Host", executor: ActionExecutor, calls: Calls
    ) -> None:
        self._tables, self._host, self._executor, self._calls = tables, host, executor, calls
        self._leases = tables and Leases(tables, host, calls.now)

    def use_plan(self) -> dict[int, Callable[[], object]]:
        """Return the reader of samples, by its descriptor."""
        if not (self._tables and self._leases):
            return {}
        self._leases.forget()
        self._tables.set_addresses(self._host.destinations())
        return {self._tables.fileno(): self._read_samples}

    def offering(self, read: Callable[[], int]) -> None:
        """Read a batch of data. One offer of a lease for each batch is enough, and costs little."""
        if self._leases:
            self._calls.handle(LeaseWanted())
            self._leases.packets += read()
        else:
            read()

    def consider(self, event: Event, actions: list[Action]) -> None:
        lease, self._executor.lease = self._executor.lease, None
        if self._leases and lease:
            self._leases.consider(event, actions, lease)

    def recall(self) -> None:
        while self._leases and self._executor.recalls:
            for recalled in self._leases.recall(self._executor.recalls.pop()):
                self._calls.handle(recalled)

    def finish_turn(self) -> None:
        executor, leases = self._executor, self._leases
        while executor.rerouted:
            self.end_leases(executor.rerouted.pop())
        if leases:
            executor.attempt(leases.start, self._host.packets_wait)

    def end_leases(self, gateway: Address | None = None) -> None:
        if self._leases:
            self._leases.end(gateway)

    def _read_samples(self) -> None:
        assert self._leases
        for rehearsal in self._leases.rehearse(self._calls.ask):
            self._executor.execute(rehearsal.left, self._calls.now())
            self._follow(rehearsal)

    def _follow(self, rehearsal: Rehearsal) -> None:
        """Tell the protocol what nftables and the radio would have, had we sent the packet."""
        frame, terms, calls = rehearsal.frame, rehearsal.terms, self._calls
        for way in terms.copies:
            if isinstance(way, bytes):
                calls.see_flow(way, None, None)
            elif way[1]:
                calls.poll_station(Neighbor(way[0], way[1]))
        outer = ip.header(frame[LINK_HEADER:])
        if outer and terms.neighbor and not is_group(terms.destination):
            calls.see_flow(outer.destination, terms.neighbor.interface, frame[6:12].hex(":"))


class Host:
    """How this host's own stack would send a frame."""

    def __init__(
        self, datapath: Datapath, routes: Reconciler, links: LinkAddresses, executor: ActionExecutor
    ) -> None:
        self._datapath, self._routes, self._links = datapath, routes, links
        self._executor = executor

    @property
    def addresses(self) -> Container[Address]:
        return self._executor.addresses

    def destinations(self) -> set[Address]:
        """The addresses at which frames reach us."""
        attachment = self._datapath.plan.attachment
        ours = *attachment.addresses, *(radio.address for radio in attachment.radios)
        return {address.packed for address in (*ours, ip_address(attachment.family.all_nodes))}

    def packets_wait(self) -> bool:
        poller = select.poll()
        poller.register(self._datapath.tun, select.POLLIN)
        for port in self._datapath.ports.values():
            poller.register(port.data.socket, select.POLLIN)
        return bool(poller.poll(0))

    def index_of(self, interface: str) -> int:
        return self._datapath.ports[interface].radio.index

    def copy_for(self, action: Send | Tunnel, parts: Parts) -> Copy | None:
        datapath, family, port = self._datapath, self._datapath.family, self._datapath.data_port
        if isinstance(action, Send):
            interface, via, mtu, source_port = action.interface, action.to, action.mtu, port
            source = datapath.ports[interface].radio.address.packed
            header = ip.Header(source, via or ip_address(family.all_nodes).packed, ip.UDP, 1)
        elif (route := self._routes.route_to(action.to)) and route.next_hop[0] in datapath.ports:
            (interface, via), mtu, sock = route.next_hop, route.mtu, datapath.tunnels.socket
            source = datapath.plan.attachment.source_for(ip_address(action.to)).packed
            header, source_port = (
                ip.Header(source, action.to, ip.UDP, _hops(sock)),
                sock.getsockname()[1],
            )
        else:
            return None
        radio = datapath.ports[interface].radio
        to = (
            self._links.resolve(Neighbor(interface, via))
            if via
            else _LINK_BROADCAST[family.version]
        )
        if to is None or not len(to) == len(radio.link_address) == 6 or not source_port:
            return None
        link_header = to + radio.link_address + family.ethertype.to_bytes(2)
        mtu = min(mtu or radio.mtu, radio.mtu)
        return Copy(radio.index, mtu, link_header, header, action.dscp, (source_port, port), parts)


def _hops(sock: socket.socket) -> int:
    if sock.family == IPV4.socket:
        return sock.getsockopt(socket.IPPROTO_IP, socket.IP_TTL)
    return sock.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)
