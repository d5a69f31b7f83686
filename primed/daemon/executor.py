"""Executing the protocol's actions."""

from collections import Counter
from collections.abc import Callable

from primed.daemon.event_log import EventLog
from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.reconciler import Reconciler
from primed.linux.datapath import Datapath
from primed.packets import icmp, ip
from primed.protocol.addresses import Address, text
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
        self.reading_due = False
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
        for to, frames in tunnels.take().items():
            self.attempt(tunnels.send, to, frames)
        for name, port in self._ports.items():
            for to, frames in port.data.take().items():
                if to:
                    sent_to.append(self._use_neighbor(name, to))
                self.attempt(port.data.send, to, frames)
        return sent_to

    def attempt(self, operation: Callable[..., None], *arguments: object) -> None:
        try:
            operation(*arguments)
        except OSError as error:
            self._count_error(error)

    def _execute(self, action: Action) -> None:
        datapath = self._datapath
        match action:
            case Send(name, to, Channel.DATA, frame, None):
                self._ports[name].data.add(to, frame)
            case Send():
                self._send(action)
            case Deliver(destination, packet):
                header = ip.header(packet)
                if (
                    header
                    and header.destination == destination
                    and header.source not in self.addresses
                ):
                    datapath.tun.write(packet)
                else:
                    self.counters["bad_packets"] += 1
            case Tunnel(to, frame):
                datapath.tunnels.add(to, frame)
            case Emit(name, packet):
                datapath.lans[name][1].send(packet)
            case Release(destination, packet) if next_hop := self._routes.next_hop(destination):
                raw = self._ports[next_hop.interface].raw
                raw.sendto(packet, (datapath.family.text(destination), 0))
            case Reject(packet):
                self._reject(packet)
            case ReadRadio():
                self.reading_due = True
            case SetRoute(destination, (name, via)):
                self._events.emit("route_set", destination=text(destination), next_hop=text(via))
                self._use_neighbor(name, via)
                self._routes.set(action)
            case DropRoute(destination):
                self._events.emit("route_dropped", destination=text(destination))
                self._routes.drop(destination)
            case PinLinkAddress(neighbor, link_address):
                self._link_addresses.pin(neighbor, link_address)
            case Note(event, details):
                self._events.emit(event, **details)

    def _send(self, send: Send) -> None:
        port, to, frame = self._ports[send.interface], send.to, send.frame
        batches = port.data if send.channel is Channel.DATA else port.control
        if to:
            self._use_neighbor(send.interface, to)
        if send.mtu and len(frame) + self._datapath.family.udp_overhead > send.mtu:
            self.attempt(batches.send, to, batches.take_for(to))  # queued frames go first
            batches.send_in_fragments(port.raw, port.radio.address.packed, to, frame, send.mtu)
        elif send.channel is Channel.DATA:
            batches.add(to, frame)
        else:
            batches.send(to, [frame])

    def _reject(self, packet: bytes) -> None:
        datapath = self._datapath
        error = icmp.host_unreachable(packet, datapath.plan.attachment.default_source.packed)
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
