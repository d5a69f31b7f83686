"""Executing the protocol's actions."""

import errno
from collections import Counter
from collections.abc import Callable

from primed.daemon.broadcasts import Broadcasts
from primed.daemon.event_log import EventLog
from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.reconciler import Reconciler
from primed.linux.datapath import Datapath
from primed.packets import icmp, ip
from primed.protocol.addresses import Address, text
from primed.protocol.common.leases import Lease, Recall
from primed.protocol.contract import (
    Action,
    Channel,
    Deliver,
    DropRoute,
    Emit,
    Neighbor,
    Note,
    PinLinkAddress,
    ReadRadio,
    Reject,
    Release,
    Send,
    SetRoute,
    Tunnel,
)


class ActionExecutor:
    def __init__(
        self,
        datapath: Datapath,
        routes: Reconciler,
        link_addresses: LinkAddresses,
        events: EventLog,
    ) -> None:
        self.counters = Counter(kernel_errors=0, bad_packets=0)
        self.addresses: frozenset[Address] = frozenset()  # ours
        self.broadcasts = Broadcasts()
        self.reading_due = False
        self.lease: Lease | None = None  # the last that was offered
        self.recalls: list[Recall] = []
        self.rerouted: list[Address] = []
        self._datapath = datapath
        self._ports = datapath.ports
        self._routes = routes
        self._link_addresses = link_addresses
        self._events = events
        self._now = 0.0

    def execute(self, actions: list[Action], now: float) -> None:
        self._now = now
        for action in actions:
            try:
                self._execute(action)
            except OSError as error:
                self._count_error(error)

    def send_data(self) -> list[Neighbor]:
        """Send the queued data frames, and return the neighbours that they went to.

        Data is queued until this call so that several frames can leave in one system call.
        """
        tunnels, sent_to = self._datapath.tunnels, []
        for queue, frames in tunnels.take().items():
            self.attempt(tunnels.send, queue, frames)
        for name, port in self._ports.items():
            for queue, frames in port.data.take().items():
                if to := queue[0]:
                    sent_to.append(self._use_neighbor(name, to))
                self.attempt(port.data.send, queue, frames)
        return sent_to

    def attempt(self, operation: Callable[..., None], *arguments: object) -> None:
        try:
            operation(*arguments)
        except OSError as error:
            self._count_error(error)

    def _execute(self, action: Action) -> None:
        datapath = self._datapath
        match action:
            case Send(name, to, Channel.DATA, frame, None, dscp):
                self._ports[name].data.add((to, dscp), frame)
            case Send():
                self._send(action)
            case Deliver(destination, packet):
                self._deliver(destination, packet)
            case Tunnel(to, frame, dscp):
                datapath.tunnels.add((to, dscp), frame)
            case Emit(name, packet):
                datapath.lans[name][1].send(packet)
            case Release(destination, packet) if route := self._routes.route_to(destination):
                self._release(packet, route)
            case Reject(packet):
                self._send_error(icmp.host_unreachable(packet, self._reporter()))
            case ReadRadio():
                self.reading_due = True
            case SetRoute(destination, (name, via)):
                self._events.emit("route_set", destination=text(destination), next_hop=text(via))
                self._use_neighbor(name, via)
                self.rerouted.append(destination)
                self._routes.set(action)
            case DropRoute(destination):
                self._events.emit("route_dropped", destination=text(destination))
                self.rerouted.append(destination)
                self._routes.drop(destination)
            case Lease():
                self.lease = action
            case Recall():
                self.recalls.append(action)
            case PinLinkAddress(neighbor, link_address):
                self._link_addresses.pin(neighbor, link_address)
            case Note(event, details):
                self._events.emit(event, **details)

    def _send(self, send: Send) -> None:
        port, queue, frame = self._ports[send.interface], (send.to, send.dscp), send.frame
        batches = port.data if send.channel is Channel.DATA else port.control
        if send.to:
            self._use_neighbor(send.interface, send.to)
        if send.mtu and len(frame) + self._datapath.family.udp_overhead > send.mtu:
            self.attempt(batches.send, queue, batches.take_from(queue))  # queued frames go first
            batches.send_in_fragments(port.raw, port.radio.address.packed, queue, frame, send.mtu)
        elif send.channel is Channel.DATA:
            batches.add(queue, frame)
        else:
            batches.send(queue, [frame])

    def _deliver(self, destination: Address, packet: bytes) -> None:
        header = ip.header(packet)
        as_claimed = header and (
            header.destination == destination
            or self.broadcasts.belongs_to(destination, packet, header)
        )
        if header and as_claimed and header.source not in self.addresses:
            self._datapath.tun.write(packet)
        else:
            self.counters["bad_packets"] += 1

    def _release(self, packet: bytes, route: SetRoute) -> None:
        """It has been through NAT and the firewall already, so it goes straight to the radio."""
        radio, parts = self._ports[route.next_hop.interface].radio, [packet]
        if len(packet) > (mtu := route.mtu or radio.mtu):
            if not ip.may_fragment(packet):
                self._send_error(icmp.too_big(packet, self._reporter(), mtu))
                return
            parts = list(ip.fragments(packet, mtu))
        if (to := self._link_addresses.resolve(route.next_hop)) is None:
            raise OSError(errno.EHOSTUNREACH, "the next hop's link address is unknown")
        for part in parts:
            address = radio.name, self._datapath.family.ethertype, 0, 0, to
            self._datapath.link_layer.sendto(part, address)

    def _reporter(self) -> Address:
        return self._datapath.plan.attachment.default_source.packed

    def _send_error(self, error: bytes | None) -> None:
        datapath = self._datapath
        if error and (header := ip.header(error)):
            datapath.unbound_raw.sendto(error, (datapath.family.text(header.destination), 0))

    def _use_neighbor(self, interface: str, address: Address) -> Neighbor:
        neighbor = Neighbor(interface, address)
        self.attempt(self._link_addresses.use, neighbor, self._now)
        return neighbor

    def _count_error(self, error: OSError) -> None:
        """Count a full queue or a refused route. The protocol recovers as from any other loss."""
        self.counters["kernel_errors"] += 1
        self._events.emit("kernel_refused", reason=error.strerror or str(error))
