"""Starting the fast path if the kernel allows it, and telling it how this host sends frames."""

import errno
import logging
import socket
import sys
from collections.abc import Container
from ipaddress import ip_address
from pathlib import Path

from primed.daemon.link_addresses import LinkAddresses
from primed.daemon.reconciler import Reconciler
from primed.fastpath.decisions import Copy
from primed.fastpath.frames import Parts
from primed.fastpath.tables import Tables
from primed.linux import detour
from primed.linux.datapath import Datapath, Programs
from primed.linux.families import IPV4
from primed.packets import ip
from primed.protocol.addresses import Address
from primed.protocol.contract import Neighbor, Send, Tunnel

log = logging.getLogger(__name__)

_LINK_BROADCAST = {4: b"\xff" * 6, 6: bytes.fromhex("333300000001")}


def start(datapath: Datapath) -> Tables | str:
    """Return the fast path, or why there is none."""
    family = datapath.family
    if sys.byteorder != "little" or not sys.maxsize >> 32:
        return "it needs a 64-bit, little-endian system"
    try:
        tables = Tables(family.version, datapath.data_port, datapath.tun.index)
    except OSError as error:
        log.debug("the kernel refused the fast path", exc_info=error)
        return _cause(error)
    try:
        programs = tables.programs
        datapath.use(Programs(programs["heard"].descriptor, programs["caught"].descriptor))
    except OSError as error:
        tables.close()
        if error.errno == errno.EEXIST:
            return f"another interface has the name {' or '.join(family.veths)}"
        return f"it needs the kernel modules {detour.MODULES}: {error.strerror}"
    return tables


def _cause(error: OSError) -> str:
    if error.errno == errno.ENOSYS:
        return "this kernel has no BPF"
    if error.errno != errno.EPERM:
        return f"this kernel refuses its programs, which need Linux 6.1: {error.strerror}"
    if Path("/proc/self/uid_map").read_text().split()[2] != str(0xFFFF_FFFF):
        return "a user namespace may not load BPF programs"
    return "it needs CAP_BPF and the `bpf` system call"


class Host:
    def __init__(self, datapath: Datapath, routes: Reconciler, links: LinkAddresses) -> None:
        self._datapath, self._routes, self._links = datapath, routes, links

    @property
    def addresses(self) -> Container[Address]:
        return [address.packed for address in self._datapath.plan.attachment.addresses]

    def destinations(self) -> set[Address]:
        """The addresses at which frames reach us."""
        attachment = self._datapath.plan.attachment
        ours = *attachment.addresses, *(radio.address for radio in attachment.radios)
        return {address.packed for address in (*ours, ip_address(attachment.family.all_nodes))}

    def index_of(self, interface: str) -> int:
        return self._datapath.ports[interface].radio.index

    def copy_for(self, action: Send | Tunnel, parts: Parts) -> Copy | None:
        datapath, family, port = self._datapath, self._datapath.family, self._datapath.data_port
        if isinstance(action, Send):
            interface, via, mtu, source_port = action.interface, action.to, action.mtu, port
            source = datapath.ports[interface].radio.address.packed
            header = ip.Header(source, via or ip_address(family.all_nodes).packed, ip.UDP, 1)
        elif (route := self._routes.route_to(action.to)) and route.next_hop[0] in datapath.ports:
            (interface, via), mtu, sock = route.next_hop, route.mtu, datapath.tunnels.socket
            source = datapath.plan.attachment.source_for(ip_address(action.to)).packed
            header, source_port = (
                ip.Header(source, action.to, ip.UDP, _hops(sock)),
                sock.getsockname()[1],
            )
        else:
            return None
        radio = datapath.ports[interface].radio
        to = (
            self._links.resolve(Neighbor(interface, via))
            if via
            else _LINK_BROADCAST[family.version]
        )
        if to is None or not len(to) == len(radio.link_address) == 6 or not source_port:
            return None
        link_header = to + radio.link_address + family.ethertype.to_bytes(2)
        mtu = min(mtu or radio.mtu, radio.mtu)
        return Copy(radio.index, mtu, link_header, header, action.dscp, (source_port, port), parts)


def _hops(sock: socket.socket) -> int:
    if sock.family == IPV4.socket:
        return sock.getsockopt(socket.IPPROTO_IP, socket.IP_TTL)
    return sock.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)
