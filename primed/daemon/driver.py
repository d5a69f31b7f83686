"""The one task that owns the protocol: the kernel's news goes in, and its actions are done."""

import logging
import math
import select
import socket
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Network
from itertools import islice

import trio

from primed.daemon.reconciler import Reconciler
from primed.daemon.sensing import Sensing
from primed.linux import groups, neighbors, packets
from primed.linux.datapath import Datapath
from primed.linux.flows import Flow, Sighting
from primed.linux.interfaces import TUN_QUEUE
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

_BATCH = 64  # packets from one source before the others have their turn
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
        self._news: deque[Event] = deque()
        self._address = datapath.radio.address.ip.packed
        self._mesh = PrefixSet([datapath.radio.address.network])
        self._carried = PrefixSet(carried)
        self._joined: set[Address] = set()
        self._full_batches = 0
        self._sockets = {
            Channel.CONTROL: (datapath.control, datapath.control.getsockname()[1]),
            Channel.DATA: (datapath.data, datapath.data.getsockname()[1]),
        }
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
        for _ in range(_BATCH):
            try:
                frame, (sender, _port) = sock.recvfrom(1 << 16)
            except BlockingIOError:
                return
            address = socket.inet_aton(sender)
            if address != self._address:  # our own broadcasts come back to us
                self._handle(FrameHeard(Neighbor(self._radio.name, address), frame))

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

    def _consult_radio(self, neighbor: Address | None) -> None:
        if neighbor and (evidence := self._sensing.evidence(neighbor, trio.current_time())):
            self._news.append(evidence)

    def _handle(self, event: Event) -> None:
        self._news.append(event)
        while self._news:  # an action may lead to a further event
            for action in self.protocol.handle(self._news.popleft(), trio.current_time()):
                self._try(self._perform, action)

    def _perform(self, action: Action) -> None:
        datapath = self._datapath
        match action:
            case Send(_, to, channel, frame):
                sock, port = self._sockets[channel]
                sock.sendto(frame, (socket.inet_ntoa(to) if to else "255.255.255.255", port))
                if channel is Channel.DATA:
                    self._consult_radio(to)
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
                self._news.append(self._sensing.read())
            case SetRoute(destination, next_hop):
                self._routes.set(destination, next_hop)
            case DropRoute(destination):
                self._routes.drop(destination)

    def _try(self, operation: Callable[..., None], *arguments: object) -> None:
        """A full queue or a refused route is a loss like any other, which the protocol survives."""
        try:
            operation(*arguments)
        except OSError as error:
            self.counters["kernel_errors"] += 1
            if trio.current_time() - self._last_complaint > _COMPLAINT_INTERVAL:
                self._last_complaint = trio.current_time()
                log.warning("the kernel refused a packet or a route: %s", error.strerror)
