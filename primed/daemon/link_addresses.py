"""Our neighbours' link addresses. The kernel gets one only when we are about to use it."""

from contextlib import suppress
from dataclasses import dataclass

from primed.linux import neighbors
from primed.linux.datapath import Datapath
from primed.protocol.addresses import Address

_MAX_KNOWN = 1024
_IN_USE = 30.0  # seconds after we last gave an entry to the kernel


@dataclass(slots=True)
class _Known:
    link_address: str
    vouched: bool
    given: bool = False  # to the kernel, since we last had news of it


class LinkAddresses:
    def __init__(self, datapath: Datapath) -> None:
        self._netlink = datapath.netlink
        self._radio = datapath.radio
        self._known: dict[Address, _Known] = {}  # the longest unheard first
        self._used: dict[Address, float] = {}

    def of(self, address: Address) -> str | None:
        known = self._known.get(address)
        return known.link_address if known else None

    def sighted(self, address: Address, link_address: str) -> None:
        """Anyone can send from any address, so this does not override a holder of the key."""
        known = self._known.get(address)
        if not (known and known.vouched):
            self._note(address, _Known(link_address, vouched=False))
        elif known.link_address == link_address:
            self._note(address, _Known(link_address, vouched=True))

    def vouch(self, address: Address, link_address: bytes) -> None:
        if len(link_address) == len(self._radio.link_address):
            self._note(address, _Known(link_address.hex(":"), vouched=True))

    def distrust(self) -> None:
        """There is no key any more, so nothing will be vouched for again."""
        for known in self._known.values():
            known.vouched = False

    def use(self, address: Address, now: float) -> None:
        known = self._known.get(address)
        if known and not known.given:
            known.given, self._used[address] = True, now
            neighbors.learn(self._netlink, self._radio.index, address, known.link_address)

    def mend(self, now: float) -> None:
        """Put back the entries that the kernel has lost."""
        self._used = {address: at for address, at in self._used.items() if now - at < _IN_USE}
        for address in self._used:
            link_address = self._known[address].link_address
            with suppress(OSError):  # the kernel's table is full
                neighbors.learn(
                    self._netlink, self._radio.index, address, link_address, renew=False
                )

    def _note(self, address: Address, known: _Known) -> None:
        if address == self._radio.address.ip.packed:
            return
        self._known.pop(address, None)
        self._known[address] = known
        if len(self._known) > _MAX_KNOWN:
            unvouched = (a for a, other in self._known.items() if not other.vouched)
            oldest = next(unvouched, next(iter(self._known)))
            del self._known[oldest]
            self._used.pop(oldest, None)
