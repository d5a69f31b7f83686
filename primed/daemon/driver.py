"""The one task that owns the protocol: the kernel's news goes in, and its actions are done."""

import errno
import select
import socket
from collections.abc import Callable, Sequence
from functools import partial
from ipaddress import IPv4Network
from itertools import islice

import trio

from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.news import News
from primed.daemon.performer import Performer
from primed.daemon.reconciler import Reconciler
from primed.daemon.sensing import Sensing
from primed.linux import groups, packets
from primed.linux.datapath import Datapath
from primed.linux.flows import Flow, Sighting
from primed.linux.interfaces import TUN_QUEUE
from primed.protocol.addresses import Address, PrefixSet, is_group, text
from primed.protocol.contract import (
    Event,
    FlowSeen,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    Neighbor,
    PacketCaught,
    Protocol,
    Tick,
)

_BATCH = 128  # packets from one source before the others have their turn
_TAKEN_AWAY = (errno.EBADFD, errno.EFAULT)


class Driver:
    def __init__(
        self, protocol: Protocol, datapath: Datapath, carried: Sequence[IPv4Network], news: News
    ) -> None:
        self.protocol = protocol
        self.link_addresses = LinkAddresses(datapath)
        self._datapath = datapath
        self._radio = datapath.radio
        self._news = news
        self._routes = Reconciler(datapath)
        self._sensing = Sensing(datapath, self.link_addresses)
        self._performer = Performer(datapath, self._routes, self.link_addresses, news)
        self.counters = self._performer.counters
        self._now = trio.lowlevel.current_clock().current_time
        self._mesh = PrefixSet([datapath.radio.address.network])
        self._carried = PrefixSet(carried)
        self._joined: set[Address] = set()
        self._full_batches = 0
        self._wait = trio.CancelScope()

    async def run(self) -> None:
        """Return only if the TUN is taken away."""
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
                try:
                    for descriptor, read in readers.items():
                        if descriptor in ready:
                            read()
                except OSError as error:
                    if error.errno in _TAKEN_AWAY:
                        return
                    raise
                self._finish_turn()

    def submit(self, event: Event) -> None:
        """Take an event from another task."""
        self._handle(event)
        self._wait.cancel()  # the deadline may have moved

    def carry(self, groups: Sequence[IPv4Network]) -> None:
        self._carried = PrefixSet(groups)
        self._read_groups()
        self._wait.cancel()

    def mend(self) -> list[str]:
        """Put right what others have changed in the kernel, and name it."""
        parts = self._datapath.mend(self._routes.wanted())
        if "filters" in parts:
            self._read_groups()  # no IGMP reached us meanwhile
            self._wait.cancel()
        self.link_addresses.mend(self._now())
        return parts

    def _finish_turn(self) -> None:
        performer = self._performer
        if self._now() >= self.protocol.deadline():
            self._handle(Tick())
        if performer.reading_due:
            performer.reading_due = False
            performer.attempt(lambda: self._handle(self._sensing.read()))
        while sent_to := performer.send_data():  # the radio's news may bring on more
            for neighbor in sent_to:
                self._consult_radio(neighbor)

    def _read_flows(self) -> None:
        for event in islice(self._datapath.flows.events(), _BATCH):
            match event:
                case Flow(destination):
                    if next_hop := self._routes.next_hop(destination):
                        self._performer.attempt(self.link_addresses.use, next_hop, self._now())
                        self._consult_radio(next_hop)
                    self._handle(FlowSeen(destination))
                case Sighting(address, link_address) if address in self._mesh:
                    self.link_addresses.sighted(address, link_address)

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
                    self._performer.attempt(self._routes.missed, header.destination)
                self._handle(PacketCaught(header.destination, packet, header.hop_limit))
        # The TUN's queue may have overflowed, and lost an IGMP report. Look before it could again.
        self._full_batches += 1
        if self._full_batches % (TUN_QUEUE // _BATCH // 2) == 0:
            self._read_groups()

    def _read_groups(self) -> None:
        before = self._joined
        self._joined = {g for g in groups.joined(self._radio.index) if g in self._carried}
        for group in sorted(before - self._joined):
            self._news.tell("group_left", group=text(group))
            self._handle(GroupLeft(group))
        for group in sorted(self._joined - before):
            self._news.tell("group_joined", group=text(group))
            self._handle(GroupJoined(group))

    def _consult_radio(self, neighbor: Address | None) -> None:
        if neighbor and (evidence := self._sensing.evidence(neighbor, self._now())):
            self._handle(evidence)

    def _handle(self, event: Event) -> None:
        now = self._now()
        self._performer.perform(self.protocol.handle(event, now), now)
