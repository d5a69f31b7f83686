"""Learning where the kernel's traffic goes, and who our neighbours are, without polling.

An nftables set remembers each key for a short time, and only a packet with a new key is logged to
us. So a flow costs a few events a second, however fast it runs.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Self

from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_ULOG, nfgen_msg

from primed.linux import nftables as nft
from primed.linux import ruleset
from primed.linux.families import Family
from primed.linux.netlink import NETLINK_NETFILTER, Netlink, message
from primed.packets import ip

MODULES = "nf_tables nft_log nfnetlink_log nft_ct"

# The space keeps a saved ruleset loadable while we run. `nft` drops it on reading the file, and so
# leaves our table alone and makes another. That one is owned too, and goes when `nft` ends.
TABLE = "primed "

_PACKET, _CONFIGURE = NFNL_SUBSYS_ULOG << 8, NFNL_SUBSYS_ULOG << 8 | 1
_BIND, _COPY_PACKET = 1, 2
_GENERIC_HEADER, _GROUP = 4, slice(2, 4)
_INTERFACE, _LINK_ADDRESS, _PAYLOAD = 4, 8, 9  # attributes


class Flow(NamedTuple):
    destination: bytes
    # Where the sampled packet came from, unless it is our own.
    interface: int | None
    link_address: str | None


class NeighborSeen(NamedTuple):
    interface: int
    address: bytes
    link_address: str


class _Configuration(nfgen_msg):
    nla_map = (
        ("NFULA_CFG_UNSPEC", "none"),
        ("NFULA_CFG_CMD", "uint8"),
        ("NFULA_CFG_MODE", "cdata"),
    )


class FlowMonitor:
    def __init__(self, family: Family) -> None:
        self._family = family
        self._groups = ruleset.LOG_GROUPS[family]
        self._netlink = Netlink(NETLINK_NETFILTER)
        self._rule_settings: ruleset.RuleSettings | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._netlink.socket.close()

    def fileno(self) -> int:
        return self._netlink.socket.fileno()

    def configure(self, settings: ruleset.RuleSettings) -> None:
        """A later call changes the table, in one step."""
        if settings == self._rule_settings:
            return
        mode = struct.pack(">IBx", self._family.header_size, _COPY_PACKET)
        for group in () if self._rule_settings else self._groups:
            self._netlink.request(
                message(
                    _Configuration,
                    _CONFIGURE,
                    res_id=group,
                    NFULA_CFG_CMD=_BIND,
                    NFULA_CFG_MODE=mode,
                )
            )
        if self._rule_settings is None:
            with suppress(OSError):  # a saved copy stays only if it has lost its `owner` flag
                nft.delete_table(self._netlink, self._family, TABLE.strip())
        table = nft.Table(self._family, TABLE, replacing=self._rule_settings is not None)
        ruleset.fill(table, self._family, settings)
        table.create(self._netlink)
        self._rule_settings = settings

    def events(self) -> Iterator[Flow | NeighborSeen]:
        for raw in self._netlink.pending():
            if raw.kind != _PACKET:
                continue
            logged = raw.attributes(_GENERIC_HEADER)
            header = ip.header(logged.get(_PAYLOAD, b""))
            link = logged.get(_LINK_ADDRESS)  # a length, padding, the address
            link_address = link[4:][: int.from_bytes(link[:2])].hex(":") if link else None
            interface = int.from_bytes(logged[_INTERFACE]) if _INTERFACE in logged else None
            if header and int.from_bytes(raw.body[_GROUP]) == self._groups.flows:
                yield Flow(header.destination, interface, link_address)
            elif header and interface and link_address:
                yield NeighborSeen(interface, header.source, link_address)
