"""The few nftables objects and expressions that we need, as netlink messages."""

import struct
from typing import Any, TypeAlias

from pyroute2.netlink import NLM_F_APPEND, NLM_F_CREATE, NLM_F_EXCL, nla
from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_NFTABLES, nfgen_msg
from pyroute2.netlink.nfnetlink import nftsocket as nft

from primed.linux.families import IPV4, Family, Prefix
from primed.linux.netlink import Netlink, message, nested
from primed.packets import ip

Expressions: TypeAlias = list[dict[str, Any]]

PREROUTING, INPUT, FORWARD, OUTPUT, POSTROUTING = range(5)
LAST = 1000  # this priority runs after the firewall, so we never count what it drops
EARLY = -300  # and this one before it
_OWNED = 2  # only the socket that made the table can change it, and closing it deletes the table
_BATCH_BEGIN, _BATCH_END = 0x10, 0x11
_LINK_HEADER, _IP_HEADER, _TRANSPORT_HEADER = range(3)
_REGISTER = nft.Regs.NFT_REG32_00.value
_DROP, _ACCEPT, _GOTO = 0, 1, -4
_TCP_OPTION, _MSS, _ROUTE_MSS, _TO_NETWORK_ORDER = 1, 2, 3, 1
_ETHERNET = struct.pack("=H", 1)
NAME_SIZE = 16  # of an interface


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

    def __init__(self, family: Family, name: str, *, replacing: bool) -> None:
        self._family = family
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

    def add_chain(
        self, name: str, rules: list[Expressions], hook: int | None = None, priority: int = LAST
    ) -> None:
        """Add a chain.

        One without a hook is a `goto` target, and must be added before its users.
        """
        hooked: dict[str, Any] = {}
        if hook is not None:
            place = nested(NFTA_HOOK_HOOKNUM=hook, NFTA_HOOK_PRIORITY=priority)
            hooked = {"NFTA_CHAIN_TYPE": "filter", "NFTA_CHAIN_HOOK": place}
        self._add(
            nft.nft_chain_msg,
            nft.NFT_MSG_NEWCHAIN,
            NFTA_CHAIN_TABLE=self._name,
            NFTA_CHAIN_NAME=name,
            **hooked,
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
        _commit(netlink, self._messages)

    def _add(self, codec: Any, kind: int, flags: int = 0, **attributes: Any) -> None:
        flags |= 0 if kind == nft.NFT_MSG_DELTABLE else NLM_F_CREATE
        self._messages.append(_message(self._family, codec, kind, flags, **attributes))


def delete_table(netlink: Netlink, family: Family, name: str) -> None:
    kind = nft.NFT_MSG_DELTABLE
    _commit(netlink, [_message(family, nft.nft_table_msg, kind, 0, NFTA_TABLE_NAME=name)])


def _message(family: Family, codec: Any, kind: int, flags: int, **attributes: Any) -> Any:
    kind |= NFNL_SUBSYS_NFTABLES << 8
    return message(codec, kind, flags, nfgen_family=family.socket, **attributes)


def _commit(netlink: Netlink, messages: list[Any]) -> None:
    """The kernel reports every refusal, so we ask for no acknowledgements."""
    begin, end = (
        message(nfgen_msg, kind, res_id=NFNL_SUBSYS_NFTABLES) for kind in (_BATCH_BEGIN, _BATCH_END)
    )
    netlink.exchange([begin, *messages, end])


# Whatever `nft list` makes of these expressions, `nft -f` has to accept. So interfaces go by name,
# since they may be missing at that time, and a link header is first checked to be Ethernet's.


def arrives_on(interface: str) -> Expressions:
    return _meta(nft.Meta.NFT_META_IIFNAME) + _equals(interface.encode().ljust(NAME_SIZE, b"\0"))


def leaves_on(interface: str) -> Expressions:
    return _meta(nft.Meta.NFT_META_OIFNAME) + _equals(interface.encode().ljust(NAME_SIZE, b"\0"))


def has_link_header(family: Family) -> Expressions:
    """Match packets that came off a link. Looped-back packets and our deliveries have no header."""
    return _load(_LINK_HEADER, 12, 2) + _equals(family.ethertype.to_bytes(2))


def has_word(offset: int, word: bytes) -> Expressions:
    """Match four bytes at an offset into the transport header."""
    return _load(_TRANSPORT_HEADER, offset, 4) + _equals(word)


def of_protocol(family: Family, protocol: int) -> Expressions:
    found = _load(_IP_HEADER, 9, 1) if family is IPV4 else _meta(nft.Meta.NFT_META_L4PROTO)
    return found + _equals(bytes([protocol]))


def of_icmpv6_type(family: Family, first: int, last: int) -> Expressions:
    kinds = _between(bytes([first]), bytes([last]))
    return of_protocol(family, ip.ICMPV6) + _load(_TRANSPORT_HEADER, 0, 1) + kinds


def has_hop_limit_one(family: Family) -> Expressions:
    return _load(_IP_HEADER, 8 if family is IPV4 else 7, 1) + _equals(b"\x01")


def is_tcp_syn(family: Family) -> Expressions:
    syn = _masked(b"\x02") + _equals(b"\x02")
    return of_protocol(family, ip.TCP) + _load(_TRANSPORT_HEADER, 13, 1) + syn


def later_fragment() -> Expressions:
    """Match IPv4 fragments other than the first."""
    return _load(_IP_HEADER, 6, 2) + _masked(b"\x1f\xff") + _compare(nft.Cmp.NFT_CMP_NEQ, bytes(2))


def to_udp_port(family: Family, port: int) -> Expressions:
    return of_protocol(family, ip.UDP) + _load(_TRANSPORT_HEADER, 2, 2) + _equals(port.to_bytes(2))


def from_address(family: Family, address: bytes) -> Expressions:
    return _source(family) + _equals(address)


def not_from(family: Family, prefix: Prefix) -> Expressions:
    network = _compare(nft.Cmp.NFT_CMP_NEQ, prefix.network_address.packed)
    return _source(family) + _masked(prefix.netmask.packed) + network


def to_prefix(family: Family, prefix: Prefix) -> Expressions:
    return destination(family) + _between(prefix[0].packed, prefix[-1].packed)


def destination(family: Family) -> Expressions:
    """Load the destination address, as the key for `first_in`."""
    return _load(_IP_HEADER, family.source_at + family.size, family.size)


def sender(family: Family) -> Expressions:
    """Load `saddr . ether saddr . iifname`, as the key for `first_in`."""
    after = _REGISTER + family.size // 4
    link_address = _load(_LINK_HEADER, 6, 6, after)
    interface = _meta(nft.Meta.NFT_META_IIFNAME, after + 2)
    return _on_ethernet() + _source(family) + link_address + interface


def link_sender() -> Expressions:
    """Load `ether saddr`, as the key for `first_in`."""
    return _on_ethernet() + _load(_LINK_HEADER, 6, 6)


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


def trace() -> Expressions:
    key = int(nft.Meta.NFT_META_NFTRACE)
    return _immediate(b"\x01") + _expression("meta", NFTA_META_KEY=key, NFTA_META_SREG=_REGISTER)


def untrack() -> Expressions:
    """After connection tracking, this changes only the packets that it has found invalid."""
    return [nested(NFTA_EXPR_NAME="notrack")]


def clamp_mss(size: int | None) -> Expressions:
    """Lower TCP's largest segment to `size`, or else to what fits the routes both ways."""
    by_routes = _expression("rt", NFTA_RT_DREG=_REGISTER, NFTA_RT_KEY=_ROUTE_MSS)
    by_routes += _expression(
        "byteorder",
        NFTA_BYTEORDER_SREG=_REGISTER,
        NFTA_BYTEORDER_DREG=_REGISTER,
        NFTA_BYTEORDER_OP=_TO_NETWORK_ORDER,
        NFTA_BYTEORDER_LEN=2,
        NFTA_BYTEORDER_SIZE=2,
    )
    return (_immediate(size.to_bytes(2)) if size else by_routes) + _expression(
        "exthdr",
        NFTA_EXTHDR_OP=_TCP_OPTION,
        NFTA_EXTHDR_TYPE=_MSS,
        NFTA_EXTHDR_OFFSET=2,
        NFTA_EXTHDR_LEN=2,
        NFTA_EXTHDR_SREG=_REGISTER,
    )


def accept() -> Expressions:
    return _verdict(_ACCEPT)


def drop() -> Expressions:
    return _verdict(_DROP)


def goto(chain: str) -> Expressions:
    return _verdict(_GOTO, NFTA_VERDICT_CHAIN=chain)


def _verdict(code: int, **chain: str) -> Expressions:
    verdict = nested(NFTA_DATA_VERDICT=nested(NFTA_VERDICT_CODE=code, **chain))
    return _expression("immediate", NFTA_IMMEDIATE_DREG=0, NFTA_IMMEDIATE_DATA=verdict)


def _expression(name: str, **attributes: Any) -> Expressions:
    return [nested(NFTA_EXPR_NAME=name, NFTA_EXPR_DATA=nested(**attributes))]


def _meta(key: int, register: int = _REGISTER) -> Expressions:
    return _expression("meta", NFTA_META_DREG=register, NFTA_META_KEY=int(key))


def _on_ethernet() -> Expressions:
    return _meta(nft.Meta.NFT_META_IIFTYPE) + _equals(_ETHERNET)


def _immediate(value: bytes) -> Expressions:
    data = nested(NFTA_DATA_VALUE=value)
    return _expression("immediate", NFTA_IMMEDIATE_DREG=_REGISTER, NFTA_IMMEDIATE_DATA=data)


def _source(family: Family) -> Expressions:
    return _load(_IP_HEADER, family.source_at, family.size)


def _masked(mask: bytes) -> Expressions:
    return _expression(
        "bitwise",
        NFTA_BITWISE_SREG=_REGISTER,
        NFTA_BITWISE_DREG=_REGISTER,
        NFTA_BITWISE_LEN=len(mask),
        NFTA_BITWISE_MASK=nested(NFTA_DATA_VALUE=mask),
        NFTA_BITWISE_XOR=nested(NFTA_DATA_VALUE=bytes(len(mask))),
    )


def _between(first: bytes, last: bytes) -> Expressions:
    return _compare(nft.Cmp.NFT_CMP_GTE, first) + _compare(nft.Cmp.NFT_CMP_LTE, last)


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
