"""One LAN in one family. Packets go in, and come out in `to_lan` and `to_mesh`."""

from collections import deque
from collections.abc import Iterable, Sequence

from primed.packets import ip, membership
from primed.packets.membership import ALL_HOSTS, Interest, Query
from primed.protocol.addresses import Address, PrefixSet
from primed.protocol.contract import Lan
from primed.protocol.layers.lan import election
from primed.protocol.layers.lan.election import Beacon, Election
from primed.protocol.layers.lan.querier import ROBUSTNESS, Querier

_ADVERTISING = 120.0  # seconds
_MAX_UNDECIDED = 256  # packets


class Segment:
    def __init__(self, lan: Lan, now: float) -> None:
        self.lan = lan
        self.to_lan: list[bytes] = []
        self.to_mesh: list[bytes] = []
        self.querier = Querier(lan.address, now)
        self.election = Election(lan.address, now)
        self._static: Sequence[Address] = ()
        self._local = PrefixSet(lan.prefixes)
        self._all_hosts = ALL_HOSTS[len(lan.address)]
        self._next_advertisement = now
        # Packets that came while we were asking who serves, each with whether it is for the LAN.
        self._undecided: deque[tuple[bytes, bool]] = deque(maxlen=_MAX_UNDECIDED)

    def deadline(self) -> float:
        return min(self.querier.deadline(), self.election.deadline(), self._next_advertisement)

    def want_always(self, groups: Sequence[Address]) -> None:
        """We report them as a host would, since another node may be the one that serves."""
        if groups != self._static:
            self._static = groups
            self._report(None)

    def tick(self, now: float) -> None:
        if now >= self._next_advertisement:  # first, so that a switch passes us the answers
            self._next_advertisement = now + _ADVERTISING
            self.to_lan.append(membership.advertisement(self.lan.address, _ADVERTISING, ROBUSTNESS))
        self._send_queries(self.querier.tick(now))
        self._send_beacons(self.election.tick(now))

    def hear_signalling(self, packet: bytes, header: ip.Header, now: float) -> bool:
        """Return False if it is a program's multicast."""
        if (messages := membership.read(packet, header)) is not None:
            for message in messages:
                self._send_queries(self.querier.hear(message, now))
            if queries := [message for message in messages if isinstance(message, Query)]:
                self._report(queries[0].group)
            return True
        if header.destination != self._all_hosts:
            return False
        datagram = packet[ip.payload(packet).start :]
        ours = header.protocol == ip.UDP and datagram[2:4] == self.lan.port.to_bytes(2)
        if ours and (beacon := election.read(datagram[ip.UDP_HEADER :])):
            if beacon.term:
                self._undecided.clear()  # its sender has carried them
            self._send_beacons(self.election.hear(header.source, beacon, now))
        return True

    def carry(self, packet: bytes, header: ip.Header, now: float, *, to_lan: bool) -> None:
        """Only packets that began on this LAN leave it, and they never return, so none can loop."""
        if (header.source in self._local) != to_lan:
            self._undecided.append((packet, to_lan))
            self._send_beacons(self.election.note_traffic(now))

    def _send_queries(self, queries: Iterable[Query]) -> None:
        for query in queries:
            self.to_lan.append(membership.query(query))
            self._report(query.group)

    def _report(self, about: Address | None) -> None:
        if wanted := [Interest(group, True) for group in self._static if about in (None, group)]:
            self.to_lan.append(membership.report(self.lan.address, wanted))

    def _send_beacons(self, beacons: Iterable[Beacon]) -> None:
        for beacon in beacons:
            of = ip.Header(self.lan.address, self._all_hosts, ip.UDP, 1)
            datagram = ip.udp(of.source, of.destination, self.lan.port, election.write(beacon))
            self.to_lan.append(ip.build(of, datagram))
        if self.election.term:
            for packet, to_lan in self._undecided:
                (self.to_lan if to_lan else self.to_mesh).append(packet)
        if not self.election.is_asking:
            self._undecided.clear()
