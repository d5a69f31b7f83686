"""Counting frames where they enter the medium, whatever the daemons claim."""

import socket
from collections.abc import Callable
from itertools import islice

import trio

from netns_lab.lane import LINK_HEADER
from netns_lab.netns import ports, taps
from netns_lab.netns.client import Client
from netns_lab.recording import Recording

_BATCH = 200
_IPV4 = b"\x08\x00"
_CONTROL_PORT, _DATA_PORT = 6740, 6741


class Classifier:
    """Tells signalling from the traffic of programs."""

    def __init__(self) -> None:
        self._fragmented: dict[bytes, tuple[bytes, bool]] = {}  # the last of each sender: its id

    def is_control(self, frame: bytes) -> bool:
        if frame[12:14] != _IPV4 or len(frame) < LINK_HEADER + 20:
            return True  # ARP, or the IPv6 that other daemons signal with
        packet, sender = frame[LINK_HEADER:], frame[6:12]
        if int.from_bytes(packet[6:8]) & 0x1FFF:  # a later fragment, which has no ports
            return self._fragmented.get(sender) == (packet[4:6], True)
        control = self._by_header(packet, broadcast=bool(frame[0] & 1))
        self._fragmented[sender] = packet[4:6], control
        return control

    def _by_header(self, packet: bytes, *, broadcast: bool) -> bool:
        protocol, destination = packet[9], packet[16:20]
        if protocol == socket.IPPROTO_IGMP:
            return False  # the kernel's, and the same under any protocol
        port = int.from_bytes(packet[(packet[0] & 0xF) * 4 :][2:4])
        if protocol == socket.IPPROTO_UDP and port in (_CONTROL_PORT, _DATA_PORT):
            return port == _CONTROL_PORT
        routable_group = destination[0] >> 4 == 0xE and destination[:3] != b"\xe0\0\0"
        return broadcast and not routable_group


class Capture:
    def __init__(self, keeper: Client, recording: Recording, now: Callable[[], float]) -> None:
        self.socket = taps.entering(keeper.open_socket(None, *taps.KIND))
        self._recording = recording
        self._now = now
        self._classifier = Classifier()

    async def run(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self.socket)
            for node, frame in islice(taps.frames(self.socket), _BATCH):
                self._count(node, frame)

    def _count(self, node: int, frame: bytes) -> None:
        to, size = ports.node_with(frame[:6]), len(frame) - LINK_HEADER
        control = self._classifier.is_control(frame)
        self._recording.transmitted(self._now(), node, to, size, frame, control=control)
