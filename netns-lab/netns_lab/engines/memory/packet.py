"""A program's datagram."""

from typing import NamedTuple, Self

from primed.packets import ip
from primed.protocol.addresses import Address


def headers(address: Address) -> int:
    """The bytes of IP and UDP, in the family of that address."""
    return ip.HEADER_SIZES[len(address)] + ip.UDP_HEADER


class Packet(NamedTuple):
    source: Address
    destination: Address
    hop_limit: int
    payload: bytes
    port: int = 0  # at both ends

    def pack(self) -> bytes:
        header = ip.Header(self.source, self.destination, ip.UDP, self.hop_limit)
        return ip.build(header, 2 * self.port.to_bytes(2) + bytes(4) + self.payload)

    @classmethod
    def unpack(cls, packet: bytes) -> Self | None:
        if (header := ip.header(packet)) is None:
            return None
        start = headers(header.source)
        port = int.from_bytes(packet[start - ip.UDP_HEADER :][:2])
        return cls(header.source, header.destination, header.hop_limit, packet[start:], port)
