"""Asking the kernel what becomes of a packet: we make one, and follow it through netfilter.

It seems to arrive on the radio, or is sent from a socket. Our own last rule drops it, so it reaches
neither a program nor the air, and connection tracking keeps nothing of it.
"""

import os
import select
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_NFTABLES

from primed.linux import filter_rules, filters, interfaces, sockets, sysctls
from primed.linux import nftables as nft
from primed.linux.families import Family, IPAddress
from primed.linux.interfaces import Radio
from primed.linux.netlink import NETLINK_NETFILTER, Netlink, Raw
from primed.linux.tun import Tun

HOOKS = {
    "prerouting": nft.PREROUTING,
    "input": nft.INPUT,
    "forward": nft.FORWARD,
    "output": nft.OUTPUT,
    "postrouting": nft.POSTROUTING,
}
COOKIE_AT = 8  # in the transport header: UDP's payload, or TCP's acknowledgement number

_FIRST, _LAST = -1000, 2**31 - 2  # priorities. Connection tracking records a flow after these
_END = "end-"
_PATIENCE = 0.5  # seconds. The kernel has nearly always finished before the write returns
_TRACE_GROUP, _TRACE = 9, NFNL_SUBSYS_NFTABLES << 8 | 17
_TABLE, _CHAIN, _HANDLE, _VERDICT, _ID, _POLICY = 1, 2, 3, 5, 6, 16
_FAMILY_NAMES = {1: "inet", 2: "ip", 10: "ip6"}


class Place(NamedTuple):
    family: str
    table: str
    chain: str


class Drop(NamedTuple):
    hook: str | None  # the last that the packet reached. None if a tc filter took it
    base_chain: Place | None = None  # None unless nftables dropped it
    chain: str = ""
    handle: int | None = None  # of the rule. None if it was the chain's policy


class _Step(NamedTuple):
    packet: bytes
    place: Place
    handle: int | None
    drops: bool


class Tracer:
    def __init__(self, family: Family, radio: Radio, tun: Tun, events: Netlink, name: str) -> None:
        self.cookie = os.urandom(4)
        self._family, self._radio, self._tun = family, radio, tun
        self._events, self._name = events, name

    def arriving(self, packet: bytes) -> Drop | None:
        self._discard_events()
        self._tun.write(packet)
        return self._outcome()

    def leaving(self, port: int, to: IPAddress | None) -> Drop | None:
        """Send to a host by its route, or else to all neighbours."""
        self._discard_events()
        family = self._family
        sock = sockets.routed(family) if to else sockets.one_hop(family, self._radio, 0)
        with sock, suppress(PermissionError):
            sock.sendto(self.cookie, (str(to or family.all_nodes), port))
        return self._outcome()

    def _discard_events(self) -> None:
        """The last probe may have left some, since the kernel loops a copy of a broadcast back."""
        for _ in self._events.pending():
            pass

    def _outcome(self) -> Drop | None:
        hook, packet, base = None, None, None
        for step in self._steps():
            ours = step.place.table == self._name
            if ours:
                packet = step.packet  # another may be tracing packets too
            if ours and not step.place.chain.startswith(_END):
                hook, base = step.place.chain, None
            elif step.packet == packet:
                # A jump is reported before the chain that it leads to.
                base = base if base and base[:2] == step.place[:2] else step.place
                if step.drops:
                    return None if ours else Drop(hook, base, step.place.chain, step.handle)
        return Drop(hook)

    def _steps(self) -> Iterator[_Step]:
        while select.select([self._events.socket], [], [], _PATIENCE)[0]:
            yield from (_step(raw) for raw in self._events.pending() if raw.kind == _TRACE)


@contextmanager
def tracer(netlink: Netlink, family: Family, radio: Radio) -> Iterator[Tracer]:
    """It needs CAP_NET_ADMIN. The device and the table go when the process does, if not before."""
    name = f"primedr{os.getpid()}"
    with ExitStack() as stack:
        events = stack.enter_context(Netlink(NETLINK_NETFILTER, groups=1 << _TRACE_GROUP - 1))
        owner, tun = stack.enter_context(Netlink(NETLINK_NETFILTER)), stack.enter_context(Tun(name))
        sysctls.silence(name)
        interfaces.bring_up(netlink, tun.index, radio.mtu)
        filters.add_qdisc(netlink, tun.index)
        entering = filter_rules.tun_ingress(family, [radio.index])
        filters.replace(netlink, family, tun.index, filters.INGRESS, entering)
        made = Tracer(family, radio, tun, events, name)
        table = nft.Table(family, name, replacing=False)
        is_probe = nft.has_word(COOKIE_AT, made.cookie)
        for chain, hook in HOOKS.items():
            table.add_chain(chain, [is_probe + nft.trace()], hook, _FIRST)
            if hook in (nft.INPUT, nft.POSTROUTING):
                table.add_chain(_END + chain, [is_probe + nft.drop()], hook, _LAST)
        table.create(owner)
        yield made


def _step(raw: Raw) -> _Step:
    found = raw.attributes(4)
    table, chain = (
        found.get(n, b"").rstrip(b"\0").decode(errors="replace") for n in (_TABLE, _CHAIN)
    )
    family = _FAMILY_NAMES.get(raw.body[0], "")
    verdict = found[_POLICY] if _POLICY in found else found.get(_VERDICT, b"")[4:8]
    handle = int.from_bytes(found[_HANDLE]) if _HANDLE in found else None
    return _Step(found[_ID], Place(family, table, chain), handle, drops=verdict == bytes(4))
