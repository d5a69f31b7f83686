"""The task that owns a protocol: it feeds it events from the kernel, and executes its actions."""

import errno
import math
import select
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

import trio

from primed.daemon import sensing
from primed.daemon.broadcasts import Broadcasts
from primed.daemon.event_log import EventLog
from primed.daemon.executor import ActionExecutor
from primed.daemon.fast_path import Calls, FastPath, Host
from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.reconciler import Reconciler
from primed.fastpath.tables import Tables
from primed.linux import interfaces
from primed.linux.datapath import Datapath
from primed.linux.errors import HostError
from primed.linux.flows import Flow, NeighborSeen
from primed.linux.lans import LanSocket
from primed.packets import ip, membership
from primed.protocol.addresses import Address, PrefixSet, is_group, is_link_local, text
from primed.protocol.contract import (
    Action,
    Event,
    FlowSeen,
    FrameHeard,
    GroupJoined,
    GroupLeft,
    LanHeard,
    Neighbor,
    PacketCaught,
    Tick,
)
from primed.protocol.stack import Stack

_BATCH = 128  # packets from one source before the others have their turn
_SYSCTL_CHECKS = 1.0  # seconds. The kernel sends no notice when some of them change
_TUN_DELETED = (errno.EBADFD, errno.EFAULT)


class Driver:
    def __init__(
        self,
        stack: Stack,
        datapath: Datapath,
        link_addresses: LinkAddresses,
        events: EventLog,
        tables: Tables | None,
    ) -> None:
        self.stack = stack
        self.joined: set[Address] = set()
        self.link_addresses = link_addresses
        self._datapath = datapath
        self._events = events
        self._routes = Reconciler(datapath)
        self._stations = sensing.StationPoller()
        self._executor = ActionExecutor(datapath, self._routes, self.link_addresses, events)
        self.counters = self._executor.counters
        self._now = trio.lowlevel.current_clock().current_time
        calls = Calls(self._now, self._ask, self._handle, self._see_flow, self._poll_station)
        host = Host(datapath, self._routes, link_addresses, self._executor)
        self._fast_path = FastPath(tables, host, self._executor, calls)
        self._mesh = self._carried = PrefixSet(())
        self._names: dict[int, str] = {}  # of the radios, by index
        self._readers: dict[int, Callable[[], object]] = {}  # by descriptor; empty once we stop
        self._full_batches = 0
        self._sysctls_checked = -math.inf
        self._wait = trio.CancelScope()

    async def run(self) -> bool:
        """Return False when `stop` is called, or True if someone deletes the TUN device."""
        while readers := self._readers:
            with select.epoll() as poller:
                for descriptor in readers:
                    poller.register(descriptor, select.EPOLLIN)
                try:
                    await self._serve(readers, poller)
                except OSError as error:
                    if error.errno in _TUN_DELETED:
                        return True
                    raise
        return False

    def stop(self) -> None:
        self._readers = {}
        self._fast_path.end_leases()
        self._wait.cancel()

    def submit(self, event: Event) -> None:
        """Take an event from another task."""
        self._handle(event)
        self._wait.cancel()  # the deadline may have moved

    def use_plan(self) -> None:
        """Start using the sockets and prefixes of the datapath's new plan."""
        datapath, plan = self._datapath, self._datapath.plan
        self._mesh, self._carried = PrefixSet(plan.attachment.prefixes), PrefixSet(plan.groups)
        self._names = {port.radio.index: name for name, port in datapath.ports.items()}
        self._executor.addresses = frozenset(a.packed for a in plan.attachment.addresses)
        broadcast_addresses = (address.packed for address in plan.broadcast_addresses)
        self._executor.broadcasts = Broadcasts(plan.broadcast_ports, broadcast_addresses)
        # Sources are read in this order. Flow events come first, because they carry a neighbour's
        # link address, which must be known before we answer that neighbour.
        readers: dict[int, Callable[[], object]] = {datapath.flows.fileno(): self._read_flows}
        for name, port in datapath.ports.items():
            readers[port.control.socket.fileno()] = partial(
                self._read_frames, name, port.control.socket
            )
        readers |= self._fast_path.use_plan()  # a sample may show a gap before the data that waits
        readers[datapath.tun.fileno()] = partial(self._fast_path.offering, self._read_packets)
        for name, port in datapath.ports.items():
            read = partial(self._read_frames, name, port.data.socket)
            readers[port.data.socket.fileno()] = partial(self._fast_path.offering, read)
        for name, (_, lan) in datapath.lans.items():
            readers[lan.fileno()] = partial(self._read_lan, name, lan)
        self._readers = readers
        self._wait.cancel()

    def reconcile(self) -> list[str]:
        """Restore what others have changed in the kernel, and return the names of those parts."""
        self._sysctls_checked = self._now()
        parts = self._datapath.reconcile(self._routes.wanted())
        self.link_addresses.reconcile(self._now())
        self._read_groups()  # while our filters were missing, we saw no IGMP or MLD reports
        return parts

    async def _serve(self, readers: dict[int, Callable[[], object]], poller: select.epoll) -> None:
        while readers is self._readers:
            ready = dict(poller.poll(0))
            for descriptor, read in readers.items():
                if descriptor in ready:
                    read()
            self._finish_turn()
            with trio.move_on_at(self.stack.top.deadline()) as self._wait:
                await trio.lowlevel.wait_readable(poller)

    def _finish_turn(self) -> None:
        executor = self._executor
        self._fast_path.recall()  # before the timer that answers a gap
        if self._now() >= self.stack.top.deadline():
            self._handle(Tick())
        if executor.reading_due:
            executor.reading_due = False
            for name in self._datapath.ports:
                executor.attempt(self._read_radio, name)
        while sent_to := executor.send_data():  # link evidence may make the protocol send more
            for neighbor in sent_to:
                self._poll_station(neighbor)
        self._fast_path.finish_turn()
        if self._now() - self._sysctls_checked >= _SYSCTL_CHECKS:
            self._sysctls_checked = self._now()
            with suppress(HostError):  # an interface is going, and the service will hear of that
                if self._datapath.reconcile_sysctls():
                    self._events.emit("mended", parts="sysctls")

    def _read_flows(self) -> None:
        for event in islice(self._datapath.flows.events(), _BATCH):
            match event:
                case Flow(destination, index, link_address):
                    self._see_flow(destination, self._names.get(index or 0), link_address)
                case NeighborSeen(index, address, link_address) if index in self._names:
                    if address in self._mesh or is_link_local(address):
                        neighbor = Neighbor(self._names[index], address)
                        self.link_addresses.observe(neighbor, link_address)

    def _see_flow(self, destination: Address, name: str | None, link_address: str | None) -> None:
        if next_hop := self._routes.next_hop(destination):
            self._executor.attempt(self.link_addresses.use, next_hop, self._now())
            self._poll_station(next_hop)
        elif destination not in self._executor.addresses:
            return  # it went to the dummy next hop, so we get the packet itself
        self._handle(FlowSeen(destination, self.link_addresses.owner(name, link_address)))

    def _read_frames(self, name: str, sock: socket.socket) -> int:
        last, in_use = None, any(each.name == name for each in self.stack.setup.interfaces)
        for count in range(_BATCH):
            try:
                frame, source = sock.recvfrom(1 << 16)
            except BlockingIOError:
                return count
            if source != last:
                last, neighbor = source, Neighbor(name, socket.inet_pton(sock.family, source[0]))
            if in_use:  # otherwise the protocol believes that the interface has no carrier
                self._handle(FrameHeard(neighbor, frame))
        return _BATCH

    def _read_lan(self, name: str, lan: LanSocket) -> None:
        for packet in islice(lan.packets(), _BATCH):
            self._handle(LanHeard(name, packet))

    def _read_packets(self) -> int:
        size, broadcasts = self._datapath.family.size, self._executor.broadcasts
        for count in range(_BATCH):
            try:
                packet = self._datapath.tun.read()
            except BlockingIOError:
                return count
            header = ip.header(packet)
            if header is None or len(header.source) != size:
                continue
            if header.destination in broadcasts.addresses:
                if group := broadcasts.group_of(packet, header):
                    self._handle(PacketCaught(group, packet, header.hop_limit))
            elif not is_group(header.destination):
                self._executor.attempt(self._routes.reinstall, header.destination)
                self._handle(PacketCaught(header.destination, packet, header.hop_limit))
            elif membership.read(packet, header) is not None:
                self._read_groups()
            elif header.hop_limit:  # TTL 0 stays on the host
                self._handle(PacketCaught(header.destination, packet, header.hop_limit))
        # The batch was full, so the TUN's queue may have overflowed and dropped an IGMP or MLD
        # report. Read the memberships again after every half a queue of packets.
        self._full_batches += 1
        if self._full_batches % (interfaces.TUN_QUEUE // _BATCH // 2) == 0:
            self._read_groups()
        return _BATCH

    def _read_groups(self) -> None:
        before, self.joined = self.joined, self._datapath.joined(lambda g: g in self._carried)
        self.joined |= self._executor.broadcasts.groups
        if before != self.joined:
            self._fast_path.end_leases()
        for group in sorted(before - self.joined):
            self._events.emit("group_left", group=text(group))
            self._handle(GroupLeft(group))
        for group in sorted(self.joined - before):
            self._events.emit("group_joined", group=text(group))
            self._handle(GroupJoined(group))

    def _poll_station(self, neighbor: Neighbor) -> None:
        wifi = self._datapath.ports[neighbor.interface].wifi
        address = self.link_addresses.of(neighbor) if wifi else None
        if address and (evidence := self._stations.evidence(wifi, neighbor, address, self._now())):
            self._handle(evidence)

    def _read_radio(self, name: str) -> None:
        netlink, port = self._datapath.netlink, self._datapath.ports[name]
        frames, size = interfaces.traffic(netlink, port.radio)
        queued = interfaces.queue_length(netlink, port.radio)
        self._handle(sensing.reading(port.wifi, name, frames, size, queued))

    def _handle(self, event: Event) -> None:
        now, executor = self._now(), self._executor
        executor.execute(actions := self.stack.top.handle(event, now), now)
        if executor.lease:
            self._fast_path.consider(event, actions)

    def _ask(self, event: Event) -> list[Action]:
        return self.stack.top.handle(event, self._now())
