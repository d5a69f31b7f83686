"""Doing what the protocol says."""

import socket
from collections import Counter
from collections.abc import Callable, Iterable

from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.news import News
from primed.daemon.reconciler import Reconciler
from primed.linux import packets
from primed.linux.batches import Batches
from primed.linux.datapath import Datapath
from primed.linux.sockets import UDP_OVERHEAD
from primed.protocol.addresses import Address, text
from primed.protocol.contract import (
    Action,
    Channel,
    Deliver,
    DropRoute,
    Note,
    ReadRadio,
    Reject,
    Release,
    Send,
    SetRoute,
    Vouch,
)


class Performer:
    def __init__(
        self, datapath: Datapath, routes: Reconciler, link_addresses: LinkAddresses, news: News
    ) -> None:
        self.counters = Counter(kernel_errors=0, bad_packets=0)
        self.reading_due = False
        self._datapath = datapath
        self._routes = routes
        self._link_addresses = link_addresses
        self._news = news
        self._address = datapath.radio.address.ip.packed
        self._control = Batches(datapath.control, 0)
        self._data = Batches(datapath.data, datapath.radio.mtu - UDP_OVERHEAD)
        self._now = 0.0

    def perform(self, actions: list[Action], now: float) -> None:
        self._now = now
        for action in actions:
            try:
                self._perform(action)
            except OSError as error:
                self._complain(error)

    def send_data(self) -> Iterable[Address | None]:
        """Data waits for this call, so that it can leave in runs. Return whom it went to."""
        waiting = self._data.take()
        for to, frames in waiting.items():
            self._address_to(to)
            self.attempt(self._data.send, to, frames)
        return waiting

    def attempt(self, operation: Callable[..., None], *arguments: object) -> None:
        try:
            operation(*arguments)
        except OSError as error:
            self._complain(error)

    def _perform(self, action: Action) -> None:
        datapath = self._datapath
        match action:
            case Send(_, to, channel, frame, mtu) if mtu and len(frame) + UDP_OVERHEAD > mtu:
                self._address_to(to)
                batches = self._data if channel is Channel.DATA else self._control
                self.attempt(batches.send, to, batches.take_for(to))  # keeps them in order
                batches.send_in_fragments(datapath.to_radio, self._address, to, frame, mtu)
            case Send(_, to, Channel.DATA, frame):
                self._data.add(to, frame)
            case Send(_, to, _, frame):
                self._address_to(to)
                self._control.send(to, [frame])
            case Deliver(destination, packet):
                header = packets.header(packet)
                if header and header.destination == destination and header.source != self._address:
                    datapath.tun.write(packet)
                else:
                    self.counters["bad_packets"] += 1
            case Release(destination, packet):
                datapath.to_radio.sendto(packet, (socket.inet_ntoa(destination), 0))
            case Reject(packet):
                error = packets.host_unreachable(packet, self._address)
                if error and (header := packets.header(error)):
                    datapath.to_anywhere.sendto(error, (socket.inet_ntoa(header.destination), 0))
            case ReadRadio():
                self.reading_due = True
            case SetRoute(destination, (_, next_hop), mtu):
                self._news.tell("route_set", destination=text(destination), next_hop=text(next_hop))
                self._address_to(next_hop)
                self._routes.set(destination, next_hop, mtu)
            case DropRoute(destination):
                self._news.tell("route_dropped", destination=text(destination))
                self._routes.drop(destination)
            case Vouch(neighbor, link_address):
                self._link_addresses.vouch(neighbor.address, link_address)
            case Note(event, details):
                self._news.tell(event, **details)

    def _address_to(self, neighbor: Address | None) -> None:
        if neighbor:
            self.attempt(self._link_addresses.use, neighbor, self._now)

    def _complain(self, error: OSError) -> None:
        """A full queue or a refused route is a loss like any other, which the protocol survives."""
        self.counters["kernel_errors"] += 1
        self._news.tell("kernel_refused", reason=error.strerror or str(error))
