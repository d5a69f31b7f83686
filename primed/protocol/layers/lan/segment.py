"""One LAN in one family. Packets go in, and come out in `to_lan` and `to_mesh`."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from msgspec import msgpack

from primed.packets import ip, membership
from primed.packets.membership import ALL_HOSTS, NEWEST, Interest, Query
from primed.protocol.addresses import Address, PrefixSet
from primed.protocol.common import Scheduler
from primed.protocol.contract import Lan
from primed.protocol.layers.base import reader
from primed.protocol.layers.lan.election import Beacon, Election
from primed.protocol.layers.lan.querier import INTERVAL, ROBUSTNESS, Querier
from primed.protocol.wire import FrameError

_ADVERTISING = 120.0  # seconds
_OLDER_QUERIER = ROBUSTNESS * INTERVAL + 10  # seconds for which it counts as present
_MAX_UNDECIDED = 256  # packets
_read_beacon = reader(Beacon, "it is no beacon")


class Segment(Scheduler):
    """It has timers of its own, which go with it when the LAN is removed."""

    def __init__(self, lan: Lan, now: float) -> None:
        super().__init__()
        self.lan, self.now = lan, now
        self.to_lan: list[bytes] = []
        self.to_mesh: list[bytes] = []
        self.after(0, self._advertise)  # first, so that a switch passes us the answers
        self.querier = Querier(self, lan.address, self._send_query)
        self.election = Election(self, lan.address, self._send_beacon)
        self._static: Sequence[Address] = ()
        self._older_queriers: dict[int, float] = {}  # by version: until when
        self._local = PrefixSet(lan.prefixes)
        self._all_hosts = ALL_HOSTS[len(lan.address)]
        # Packets that came while we were asking who serves, each with whether it is for the LAN.
        self._undecided: deque[tuple[bytes, bool]] = deque(maxlen=_MAX_UNDECIDED)

    def want_always(self, groups: Sequence[Address]) -> None:
        """We report them as a host would, since another node may be the one that serves."""
        if groups != self._static:
            self._static = groups
            self._report(None)

    def hear_signalling(self, packet: bytes, header: ip.Header) -> bool:
        """Return False if it is a program's multicast."""
        if (messages := membership.read(packet, header)) is not None:
            for message in messages:
                self.querier.hear(message)
            if queries := [message for message in messages if isinstance(message, Query)]:
                query = queries[0]
                if query.version < NEWEST and query.group is None:
                    self._older_queriers[query.version] = self.now + _OLDER_QUERIER
                self._report(query.group)
            return True
        if header.destination != self._all_hosts:
            return False
        datagram = packet[ip.payload(packet).start :]
        if header.protocol == ip.UDP and datagram[2:4] == self.lan.port.to_bytes(2):
            with suppress(FrameError):
                if (beacon := _read_beacon(datagram[ip.UDP_HEADER :])).term:
                    self._undecided.clear()  # its sender has carried them
                self.election.hear(header.source, beacon, self.now)
                self._decide()
        return True

    def carry(self, packet: bytes, header: ip.Header, *, to_lan: bool) -> None:
        """Only packets that began on this LAN leave it, and they never return, so none can loop."""
        if (header.source in self._local) != to_lan:
            self._undecided.append((packet, to_lan))
            self.election.note_traffic(self.now)
            self._decide()

    def _advertise(self) -> None:
        self.to_lan.append(membership.advertisement(self.lan.address, _ADVERTISING, ROBUSTNESS))
        self.after(_ADVERTISING, self._advertise)

    def _send_query(self, query: Query) -> None:
        self.to_lan.append(membership.query(query))
        self._report(query.group)

    def _report(self, about: Address | None) -> None:
        """Use the version of the oldest querier present (RFC 3376 7.2.1 and RFC 3810 8.2.1)."""
        address, wanted = self.lan.address, [g for g in self._static if about in (None, g)]
        if older := [
            version for version, until in self._older_queriers.items() if until > self.now
        ]:
            self.to_lan += [membership.older_report(address, group, min(older)) for group in wanted]
        elif wanted:
            self.to_lan.append(membership.report(address, [Interest(g, True) for g in wanted]))

    def _send_beacon(self, beacon: Beacon) -> None:
        of = ip.Header(self.lan.address, self._all_hosts, ip.UDP, 1)
        datagram = ip.udp(of.source, of.destination, self.lan.port, msgpack.encode(beacon))
        self.to_lan.append(ip.build(of, datagram))
        self._decide()

    def _decide(self) -> None:
        if self.election.term:
            for packet, to_lan in self._undecided:
                (self.to_lan if to_lan else self.to_mesh).append(packet)
        if not self.election.is_asking:
            self._undecided.clear()
