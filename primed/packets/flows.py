"""Telling flows apart as a NAT does: by addresses, protocol, and ports or a ping's id."""

from typing import NamedTuple

from primed.packets import ip

_ECHO = {(ip.ICMP, 0), (ip.ICMP, 8), (ip.ICMPV6, 128), (ip.ICMPV6, 129)}
_MAX_DATAGRAMS = 64  # fragmented datagrams whose flow we remember


class Flow(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int
    ports: bytes


class Flows:
    def __init__(self) -> None:
        self._fragmented: dict[tuple[bytes, bytes, bytes], Flow] = {}  # the oldest first

    def of(self, packet: bytes, header: ip.Header) -> Flow:
        """Return a packet's flow. Later fragments have no ports, and are matched by their id."""
        inner, ports = ip.payload(packet), b""
        head = b"" if inner.start is None else packet[inner.start : inner.start + 6]
        if inner.protocol in (ip.TCP, ip.UDP):
            ports = head[:4]
        elif head and (inner.protocol, head[0]) in _ECHO:
            ports = head[4:]
        flow = Flow(header.source, header.destination, inner.protocol, ports)
        if inner.fragment_of is None:
            return flow
        datagram = header.source, header.destination, inner.fragment_of
        if inner.start is not None:
            self._fragmented[datagram] = flow
            if len(self._fragmented) > _MAX_DATAGRAMS:
                del self._fragmented[next(iter(self._fragmented))]
        return self._fragmented.get(datagram, flow)
