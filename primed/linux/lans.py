"""A packet socket for a LAN's multicast. It hears every group there without joining any."""

import socket
import struct
from collections.abc import Iterator

from primed.linux import bpf
from primed.linux.attached_networks import Lan
from primed.linux.families import Family
from primed.linux.sockets import with_large_buffers
from primed.packets import ip

_SOL_PACKET, _ADD_MEMBERSHIP, _AUXDATA, _ALL_MULTICAST = 263, 1, 8, 2
_CHECKSUM_NOT_READY = 8
_STATUS = struct.Struct("=I")


class LanSocket:
    def __init__(self, family: Family, lan: Lan) -> None:
        self._address = lan.name, family.ethertype, 0, 0
        self._socket = with_large_buffers(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        try:
            multicast = bpf.if_equal(socket.PACKET_MULTICAST, else_skip=1)
            bpf.attach(
                self._socket, [bpf.load(bpf.WORD, bpf.PACKET_TYPE), multicast, bpf.KEEP, bpf.DROP]
            )
            self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
            request = struct.pack("iHH8x", lan.index, _ALL_MULTICAST, 0)
            self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, request)
            self._socket.bind(self._address[:2])
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def packets(self) -> Iterator[bytes]:
        while True:
            try:
                packet, ((_, _, auxiliary),), _, _ = self._socket.recvmsg(1 << 16, 64)
            except OSError:  # there are no more, or the interface is going down
                return
            if ip.header(packet):
                packet = ip.without_padding(packet)
                unfinished = _STATUS.unpack_from(auxiliary)[0] & _CHECKSUM_NOT_READY
                yield ip.with_udp_checksum(packet) if unfinished else packet

    def send(self, packet: bytes) -> None:
        if packet[0] >> 4 == 4:
            to = b"\x01\x00\x5e" + bytes([packet[17] & 0x7F]) + packet[18:20]
        else:
            to = b"\x33\x33" + packet[36:40]
        self._socket.sendto(packet, (*self._address, to))
