"""The few nftables objects and expressions that we need, as netlink messages."""

import socket
import struct
from ipaddress import IPv4Network
from typing import Any, TypeAlias

from pyroute2.netlink import NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL, nla
from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_NFTABLES, nfgen_msg
from pyroute2.netlink.nfnetlink import nftsocket as nft

from primed.linux.netlink import Netlink, message, nested

Expressions: TypeAlias = list[dict[str, Any]]

INPUT, POSTROUTING = 1, 4
_LAST = 1000  # the priority: after the firewall, so that what it drops is no traffic to us
_OWNED = 2  # only the socket that made the table can change it, and it goes with that socket
_BATCH_BEGIN, _BATCH_END = 0x10, 0x11
_LINK_HEADER, _IP_HEADER, _TRANSPORT_HEADER = range(3)
_REGISTER = nft.Regs.NFT_REG32_00.value
_DROP, _ACCEPT = 0, 1


class _Log(nla):
    """pyroute2 packs the group and the threshold as 32 bits, where the kernel reads 16."""

    nla_map = (
        ("NFTA_LOG_UNSPEC", "none"),
        ("NFTA_LOG_GROUP", "be16"),
        ("NFTA_LOG_PREFIX", "asciiz"),
        ("NFTA_LOG_SNAPLEN", "be32"),
        ("NFTA_LOG_QTHRESHOLD", "be16"),
    )


class _Rule(nft.nft_rule_msg):
    class nft_expr(nft.nft_rule_msg.nft_expr):  # noqa: N801 (pyroute2 finds it by this name)
        nft_log = _Log


class Table:
    """Collects a table's contents, and creates them in one transaction."""

    def __init__(self, name: str, *, replacing: bool) -> None:
        self._name = name
        self._messages: list[Any] = []
        if replacing:
            self._add(nft.nft_table_msg, nft.NFT_MSG_DELTABLE, NFTA_TABLE_NAME=name)
        self._add(
            nft.nft_table_msg,
            nft.NFT_MSG_NEWTABLE,
            NLM_F_EXCL,
            NFTA_TABLE_NAME=name,
            NFTA_TABLE_FLAGS=_OWNED,
        )

    def add_set(self, name: str, key_type: int, key_size: int, timeout: float, size: int) -> None:
        self._add(
            nft.nft_set_msg,
            nft.NFT_MSG_NEWSET,
            NFTA_SET_TABLE=self._name,
            NFTA_SET_NAME=name,
            NFTA_SET_ID=len(self._messages),
            NFTA_SET_FLAGS={"NFT_SET_TIMEOUT", "NFT_SET_EVAL"},
            NFTA_SET_KEY_TYPE=key_type,
            NFTA_SET_KEY_LEN=key_size,
            NFTA_SET_TIMEOUT=round(timeout * 1000),
            NFTA_SET_DESC=nested(NFTA_SET_DESC_SIZE=size),
        )

    def add_chain(self, name: str, hook: int, rules: list[Expressions]) -> None:
        self._add(
            nft.nft_chain_msg,
            nft.NFT_MSG_NEWCHAIN,
            NFTA_CHAIN_TABLE=self._name,
            NFTA_CHAIN_NAME=name,
            NFTA_CHAIN_TYPE="filter",
            NFTA_CHAIN_HOOK=nested(NFTA_HOOK_HOOKNUM=hook, NFTA_HOOK_PRIORITY=_LAST),
        )
        for rule in rules:
            self._add(
                _Rule,
                nft.NFT_MSG_NEWRULE,
                NLM_F_APPEND,
                NFTA_RULE_TABLE=self._name,
                NFTA_RULE_CHAIN=name,
                NFTA_RULE_EXPRESSIONS=rule,
            )

    def create(self, netlink: Netlink) -> None:
        """The kernel reports every refusal, so we ask for no acknowledgements."""
        begin, end = (
            message(nfgen_msg, kind, res_id=NFNL_SUBSYS_NFTABLES)
            for kind in (_BATCH_BEGIN, _BATCH_END)
        )
        netlink.exchange([begin, *self._messages, end])

    def _add(self, codec: Any, kind: int, flags: int = 0, **attributes: Any) -> None:
        flags |= 0 if kind == nft.NFT_MSG_DELTABLE else NLM_F_CREATE
        kind |= NFNL_SUBSYS_NFTABLES << 8
        self._messages.append(
            message(codec, kind, flags, nfgen_family=nft.NFPROTO_IPV4, **attributes)
        )


def came_by(interface: int) -> Expressions:
    return _meta(nft.Meta.NFT_META_IIF) + _equals(struct.pack("=I", interface))


def leaves_by(interface: int) -> Expressions:
    return _meta(nft.Meta.NFT_META_OIF) + _equals(struct.pack("=I", interface))


def off_the_air() -> Expressions:
    """It has a link header, which what is looped back or what we deliver has not."""
    return _load(_LINK_HEADER, 12, 2) + _equals(b"\x08\x00")


def of_protocol(protocol: int) -> Expressions:
    return _load(_IP_HEADER, 9, 1) + _equals(bytes([protocol]))


def later_fragment() -> Expressions:
    offset = _expression(
        "bitwise",
        NFTA_BITWISE_SREG=_REGISTER,
        NFTA_BITWISE_DREG=_REGISTER,
        NFTA_BITWISE_LEN=2,
        NFTA_BITWISE_MASK=nested(NFTA_DATA_VALUE=b"\x1f\xff"),
        NFTA_BITWISE_XOR=nested(NFTA_DATA_VALUE=bytes(2)),
    )
    return _load(_IP_HEADER, 6, 2) + offset + _compare(nft.Cmp.NFT_CMP_NEQ, bytes(2))


def to_udp_port(port: int) -> Expressions:
    return (
        of_protocol(socket.IPPROTO_UDP) + _load(_TRANSPORT_HEADER, 2, 2) + _equals(port.to_bytes(2))
    )


def from_address(address: bytes) -> Expressions:
    return _load(_IP_HEADER, 12, 4) + _equals(address)


def to_prefix(prefix: IPv4Network) -> Expressions:
    return (
        destination()
        + _compare(nft.Cmp.NFT_CMP_GTE, prefix.network_address.packed)
        + _compare(nft.Cmp.NFT_CMP_LTE, prefix.broadcast_address.packed)
    )


def destination() -> Expressions:
    """Load the destination address, as the key for `first_in`."""
    return _load(_IP_HEADER, 16, 4)


def source_and_link_address() -> Expressions:
    """Load `ip saddr . ether saddr`, as the key for `first_in`."""
    return _load(_IP_HEADER, 12, 4) + _load(_LINK_HEADER, 6, 6, _REGISTER + 1)


def is_in(set_name: str) -> Expressions:
    return _expression("lookup", NFTA_LOOKUP_SET=set_name, NFTA_LOOKUP_SREG=_REGISTER)


def first_in(set_name: str) -> Expressions:
    """Go on only if the loaded key is not in the set, and put it there until it times out."""
    absent = _expression(
        "lookup",
        NFTA_LOOKUP_SET=set_name,
        NFTA_LOOKUP_SREG=_REGISTER,
        NFTA_LOOKUP_FLAGS={"NFT_LOOKUP_F_INV"},
    )
    add = _expression(
        "dynset", NFTA_DYNSET_SET_NAME=set_name, NFTA_DYNSET_OP=0, NFTA_DYNSET_SREG_KEY=_REGISTER
    )
    return absent + add


def log(group: int) -> Expressions:
    return _expression("log", NFTA_LOG_GROUP=group, NFTA_LOG_QTHRESHOLD=1)


def accept() -> Expressions:
    return _verdict(_ACCEPT)


def drop() -> Expressions:
    return _verdict(_DROP)


def _verdict(code: int) -> Expressions:
    verdict = nested(NFTA_DATA_VERDICT=nested(NFTA_VERDICT_CODE=code))
    return _expression("immediate", NFTA_IMMEDIATE_DREG=0, NFTA_IMMEDIATE_DATA=verdict)


def _expression(name: str, **attributes: Any) -> Expressions:
    return [nested(NFTA_EXPR_NAME=name, NFTA_EXPR_DATA=nested(**attributes))]


def _meta(key: int) -> Expressions:
    return _expression("meta", NFTA_META_DREG=_REGISTER, NFTA_META_KEY=int(key))


def _load(header: int, offset: int, size: int, register: int = _REGISTER) -> Expressions:
    return _expression(
        "payload",
        NFTA_PAYLOAD_DREG=register,
        NFTA_PAYLOAD_BASE=header,
        NFTA_PAYLOAD_OFFSET=offset,
        NFTA_PAYLOAD_LEN=size,
    )


def _equals(value: bytes) -> Expressions:
    return _compare(nft.Cmp.NFT_CMP_EQ, value)


def _compare(operator: int, value: bytes) -> Expressions:
    return _expression(
        "cmp",
        NFTA_CMP_SREG=_REGISTER,
        NFTA_CMP_OP=int(operator),
        NFTA_CMP_DATA=nested(NFTA_DATA_VALUE=value),
    )
