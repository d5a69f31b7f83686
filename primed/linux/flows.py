"""Learning where the kernel's traffic goes, and who our neighbours are, without polling.

An nftables set remembers each key for a short time, and only a packet with a new key is logged to
us. So a flow costs a few events a second, however fast it runs.
"""

import socket
import struct
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network
from typing import NamedTuple, Self

from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_ULOG, nfgen_msg
from pyroute2.netlink.nfnetlink.nftsocket import DATA_TYPE_ETHERADDR, DATA_TYPE_IPADDR

from primed.linux import neighbors, packets
from primed.linux import nftables as nft
from primed.linux.interfaces import Radio
from primed.linux.netlink import NETLINK_NETFILTER, Netlink, message

MODULES = "nf_tables nft_log nfnetlink_log"

_FLOW_GROUP, _NEIGHBOR_GROUP = 6740, 6741
_PACKET, _CONFIGURE = NFNL_SUBSYS_ULOG << 8, NFNL_SUBSYS_ULOG << 8 | 1
_BIND, _COPY_PACKET = 1, 2
_GENERIC_HEADER, _GROUP = 4, slice(2, 4)
_LINK_ADDRESS, _PAYLOAD = 8, 9  # attributes; the first is a length, padding and the address
_SET_SIZE = 1 << 16


class Flow(NamedTuple):
    destination: bytes


class Sighting(NamedTuple):
    address: bytes
    link_address: str


class Watched(NamedTuple):
    radio: Radio
    tun: int
    control_port: int
    data_port: int
    interval: float
    guarded: Sequence[IPv4Network]  # groups whose plain packets we drop as they come off the air


class _Configuration(nfgen_msg):
    nla_map = (
        ("NFULA_CFG_UNSPEC", "none"),
        ("NFULA_CFG_CMD", "uint8"),
        ("NFULA_CFG_MODE", "cdata"),
    )


class FlowWatch:
    def __init__(self) -> None:
        self._netlink = Netlink(NETLINK_NETFILTER)
        self._watching = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._netlink.socket.close()

    def fileno(self) -> int:
        return self._netlink.socket.fileno()

    def watch(self, watched: Watched) -> None:
        """A later call changes the table, in one step."""
        mode = struct.pack(">IBx", packets.HEADER_SIZE, _COPY_PACKET)
        for group in () if self._watching else (_FLOW_GROUP, _NEIGHBOR_GROUP):
            self._netlink.request(
                message(
                    _Configuration,
                    _CONFIGURE,
                    res_id=group,
                    NFULA_CFG_CMD=_BIND,
                    NFULA_CFG_MODE=mode,
                )
            )
        table = nft.Table("primed", replacing=self._watching)
        _fill(table, watched)
        table.create(self._netlink)
        self._watching = True

    def events(self) -> Iterator[Flow | Sighting]:
        for raw in self._netlink.pending():
            if raw.kind != _PACKET:
                continue
            logged = raw.attributes(_GENERIC_HEADER)
            header = packets.header(logged.get(_PAYLOAD, b""))
            if header and int.from_bytes(raw.body[_GROUP]) == _FLOW_GROUP:
                yield Flow(header.destination)
            elif header and (link := logged.get(_LINK_ADDRESS)):
                yield Sighting(header.source, link[4:][: int.from_bytes(link[:2])].hex(":"))


def _fill(table: nft.Table, watched: Watched) -> None:
    radio, tun, control_port, data_port, interval, guarded = watched
    arrives, leaves = nft.came_by(radio.index), nft.leaves_by(radio.index)
    not_ours = [nft.to_udp_port(port) + nft.accept() for port in (control_port, data_port)]
    mesh = radio.address.network
    everyone = IPv4Network(mesh.broadcast_address)
    not_broadcast = [nft.to_prefix(everyone) + nft.accept()] if mesh.num_addresses > 2 else []
    # Nearly every packet ends at this rule, so it comes as early as it can.
    reported = nft.destination() + nft.is_in("flows") + nft.accept()
    report_flow = nft.destination() + nft.first_in("flows") + nft.log(_FLOW_GROUP)
    report_neighbor = nft.source_and_link_address() + nft.first_in("neighbors")
    report_neighbor += nft.log(_NEIGHBOR_GROUP)
    # With `accept_local` the kernel lets these in. Only signalling is to pass for ours.
    as_us = nft.from_address(radio.address.ip.packed) + arrives + nft.off_the_air()
    guards = [arrives + nft.to_prefix(p) + nft.off_the_air() + nft.drop() for p in guarded]

    table.add_set("flows", DATA_TYPE_IPADDR, 4, interval, _SET_SIZE)
    pair = DATA_TYPE_IPADDR << 6 | DATA_TYPE_ETHERADDR
    table.add_set("neighbors", pair, 12, neighbors.RENEWAL, _SET_SIZE)
    table.add_chain(
        "arriving",
        nft.INPUT,
        [
            nft.to_udp_port(control_port) + arrives + report_neighbor,
            as_us + nft.to_udp_port(control_port) + nft.accept(),
            as_us + nft.drop(),
            # Deliveries are moved to the radio. Without that filter they would bypass its firewall.
            nft.came_by(tun) + nft.drop(),
            reported,
            *([nft.of_protocol(socket.IPPROTO_IGMP) + nft.accept(), *guards] if guards else []),
            *not_ours,
            arrives + nft.to_prefix(IPv4Network(radio.address.ip)) + report_flow,
        ],
    )
    table.add_chain(
        "leaving",
        nft.POSTROUTING,
        [
            reported,
            nft.later_fragment() + nft.accept(),  # it has no ports to tell ours by
            *not_ours,
            *not_broadcast,
            leaves + nft.to_prefix(mesh) + report_flow,
        ],
    )
