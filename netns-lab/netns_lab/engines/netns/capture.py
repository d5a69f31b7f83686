"""Counting frames where they enter the medium, whatever the daemons claim."""

from collections.abc import Callable
from itertools import islice

import trio

from netns_lab.engines import ports
from netns_lab.engines.link_queue import LINK_HEADER
from netns_lab.engines.netns.common import taps
from netns_lab.engines.netns.testbed.client import Client
from netns_lab.engines.recording import Recording, Stamp
from primed.packets import ip, membership
from primed.protocol.addresses import is_group, is_link_local
from primed.protocol.wire import CONTROL_PORT, DATA_PORT

_BATCH = 200
_ETHERTYPES = (b"\x08\x00", b"\x86\xdd")
_ROUTING_PROTOCOLS = (88, 89, 103, 124, 138)  # EIGRP, OSPF, PIM, IS-IS and MANET
_DISCOVERY = range(133, 138)  # ICMPv6's types that do the work of ARP


class Classifier:
    """Tells signalling from the traffic of programs."""

    def __init__(self, rest_is_control: bool = False) -> None:
        """With `rest_is_control`, no program sends anything but the lab's own test packets."""
        self._rest_is_control = rest_is_control
        # Each sender's last result, which its later fragments inherit.
        self._last: dict[bytes, bool] = {}

    def is_control(self, frame: bytes) -> bool:
        packet, sender = frame[LINK_HEADER:], frame[6:12]
        header = ip.header(packet) if frame[12:14] in _ETHERTYPES else None
        if header is None:
            return True  # ARP
        if (inner := ip.payload(packet)).start is not None:
            self._last[sender] = _is_signalling(packet, header, inner, broadcast=bool(frame[0] & 1))
            if self._rest_is_control and membership.read(packet, header) is None:
                self._last[sender] = next(Stamp.all_in(packet), None) is None
        return self._last.get(sender, False)


def _is_signalling(packet: bytes, header: ip.Header, inner: ip.Payload, *, broadcast: bool) -> bool:
    if membership.read(packet, header) is not None:
        return False  # the kernel sends these, whatever the routing protocol
    head, to = packet[inner.start :][:4], header.destination
    if inner.protocol == ip.UDP and int.from_bytes(head[2:]) in (CONTROL_PORT, DATA_PORT):
        return int.from_bytes(head[2:]) == CONTROL_PORT
    if inner.protocol in _ROUTING_PROTOCOLS:
        return True
    if len(to) == 4:
        return broadcast and not (is_group(to) and to[:3] != b"\xe0\0\0")
    discovery = inner.protocol == ip.ICMPV6 and int.from_bytes(head[:1]) in _DISCOVERY
    return discovery or is_link_local(to) or to.startswith(b"\xff\x02")


class Capture:
    def __init__(
        self,
        supervisor: Client,
        recording: Recording,
        now: Callable[[], float],
        rest_is_control: bool,
    ) -> None:
        self.socket = taps.entering(supervisor.open_socket(None, *taps.KIND))
        self._recording = recording
        self._now = now
        self._classifier = Classifier(rest_is_control)

    async def run(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self.socket)
            for port, frame in islice(taps.frames(self.socket), _BATCH):
                if port not in self._recording.plan.segment_at:
                    self._count(port, frame)

    def _count(self, port: int, frame: bytes) -> None:
        owners, receiver = self._recording.plan.ports, ports.with_address(frame[:6])
        to = owners[receiver].node if receiver is not None and receiver < len(owners) else None
        control, size = self._classifier.is_control(frame), len(frame) - LINK_HEADER
        self._recording.transmitted(
            self._now(), owners[port].node, to, size, frame, control=control
        )
