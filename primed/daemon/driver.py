"""The one task that owns the protocol: the kernel's news goes in, and its actions are done."""

import logging
import math
import select
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Network
from itertools import islice

import trio

from primed.daemon.reconciler import Reconciler
from primed.daemon.sensing import Sensing
from primed.linux import groups, neighbors, packets
from primed.linux.batches import Batches
from primed.linux.datapath import Datapath
from primed.linux.flows import Flow, Sighting
from primed.linux.interfaces import TUN_QUEUE
from primed.linux.sockets import UDP_OVERHEAD
from primed.protocol.addresses import Address, PrefixSet, is_group
from primed.protocol.contract import (
    Action,
    Channel,
    Deliver,
    DropRoute,
    Event,
    FlowSeen,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    Neighbor,
    PacketCaught,
    Protocol,
    ReadRadio,
    Reject,
    Release,
    Send,
    SetRoute,
    Tick,
)

log = logging.getLogger(__name__)

_BATCH = 128  # packets from one source before the others have their turn
_COMPLAINT_INTERVAL = 10.0


class Driver:
    def __init__(
        self, protocol: Protocol, datapath: Datapath, carried: Sequence[IPv4Network]
    ) -> None:
        self.protocol = protocol
        self.counters = Counter(kernel_errors=0, bad_packets=0)
        self._datapath = datapath
        self._radio = datapath.radio
        self._routes = Reconciler(datapath)
        self._sensing = Sensing(datapath)
        self._now = trio.lowlevel.current_clock().current_time
        self._address = datapath.radio.address.ip.packed
        self._mesh = PrefixSet([datapath.radio.address.network])
        self._carried = PrefixSet(carried)
        self._joined: set[Address] = set()
        self._full_batches = 0
        self._reading_due = False
        self._control = Batches(datapath.control, 0)
        self._data = Batches(datapath.data, datapath.radio.mtu - UDP_OVERHEAD)
        self._wait = trio.CancelScope()
        self._last_complaint = -math.inf

    async def run(self) -> None:
        datapath = self._datapath
        # In order of precedence. A neighbour's link address must be known before we answer it.
        readers: dict[int, Callable[[], None]] = {
            datapath.flows.fileno(): self._read_flows,
            datapath.control.fileno(): partial(self._read_frames, datapath.control),
            datapath.tun.fileno(): self._read_packets,
            datapath.data.fileno(): partial(self._read_frames, datapath.data),
        }
        self._read_groups()
        with select.epoll() as poller:
            for descriptor in readers:
                poller.register(descriptor, select.EPOLLIN)
            while True:
                with trio.move_on_at(self.protocol.deadline()) as self._wait:
                    await trio.lowlevel.wait_readable(poller)
                ready = dict(poller.poll(0))
                for descriptor, read in readers.items():
                    if descriptor in ready:
                        read()
                if trio.current_time() >= self.protocol.deadline():
                    self._handle(Tick())
                if self._reading_due:
                    self._reading_due = False
                    self._try(lambda: self._handle(self._sensing.read()))
                self._send_data()

    def submit(self, event: Event) -> None:
        """Take an event from another task."""
        self._handle(event)
        self._wait.cancel()  # the deadline may have moved

    def _read_flows(self) -> None:
        for event in islice(self._datapath.flows.events(), _BATCH):
            match event:
                case Flow(destination):
                    self._consult_radio(self._routes.next_hop(destination))
                    self._handle(FlowSeen(destination))
                case Sighting(address, link_address) if address in self._mesh:
                    self._learn(address, link_address)

    def _read_frames(self, sock: socket.socket) -> None:
        last = None
        for _ in range(_BATCH):
            try:
                frame, (sender, _port) = sock.recvfrom(1 << 16)
            except BlockingIOError:
                return
            if sender != last:
                last, neighbor = sender, Neighbor(self._radio.name, socket.inet_aton(sender))
            self._handle(FrameHeard(neighbor, frame))

    def _read_packets(self) -> None:
        for _ in range(_BATCH):
            try:
                packet = self._datapath.tun.read()
            except BlockingIOError:
                return
            header = packets.header(packet)
            if header is None:
                continue
            if header.protocol == socket.IPPROTO_IGMP and is_group(header.destination):
                self._read_groups()
            elif header.hop_limit or not is_group(header.destination):  # TTL 0 stays on the host
                if not is_group(header.destination):
                    self._try(self._routes.missed, header.destination)
                self._handle(PacketCaught(header.destination, packet, header.hop_limit))
        # The TUN's queue may have overflowed, and lost an IGMP report. Look before it could again.
        self._full_batches += 1
        if self._full_batches % (TUN_QUEUE // _BATCH // 2) == 0:
            self._read_groups()

    def _read_groups(self) -> None:
        before = self._joined
        self._joined = {g for g in groups.joined(self._radio.index) if g in self._carried}
        for group in sorted(before - self._joined):
            self._handle(GroupLeft(group))
        for group in sorted(self._joined - before):
            self._handle(GroupJoined(group))

    def _learn(self, address: Address, link_address: str) -> None:
        if address != self._address:
            self._sensing.learn(address, link_address)
            netlink = self._datapath.netlink
            self._try(neighbors.learn, netlink, self._radio.index, address, link_address)

    def _send_data(self) -> None:
        while waiting := self._data.take():  # the radio's news may bring on more
            for to, frames in waiting.items():
                self._try(self._data.send, to, frames)
                self._consult_radio(to)

    def _consult_radio(self, neighbor: Address | None) -> None:
        if neighbor and (evidence := self._sensing.evidence(neighbor, trio.current_time())):
            self._handle(evidence)

    def _handle(self, event: Event) -> None:
        for action in self.protocol.handle(event, self._now()):
            try:
                self._perform(action)
            except OSError as error:
                self._complain(error)

    def _perform(self, action: Action) -> None:
        datapath = self._datapath
        match action:
            case Send(_, to, Channel.DATA, frame):
                self._data.add(to, frame)
            case Send(_, to, _, frame):
                self._control.send(to, [frame])
            case Deliver(destination, packet):
                header = packets.header(packet)
                if header and header.destination == destination:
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
                self._reading_due = True
            case SetRoute(destination, next_hop):
                self._routes.set(destination, next_hop)
            case DropRoute(destination):
                self._routes.drop(destination)

    def _try(self, operation: Callable[..., None], *arguments: object) -> None:
        try:
            operation(*arguments)
        except OSError as error:
            self._complain(error)

    def _complain(self, error: OSError) -> None:
        """A full queue or a refused route is a loss like any other, which the protocol survives."""
        self.counters["kernel_errors"] += 1
        if self._now() - self._last_complaint > _COMPLAINT_INTERVAL:
            self._last_complaint = self._now()
            log.warning("the kernel refused a packet or a route: %s", error.strerror)
