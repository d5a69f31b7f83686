"""Our neighbours' link addresses. Each is given to the kernel only when we are about to use it."""

from contextlib import suppress
from dataclasses import dataclass

from primed.linux import neighbors
from primed.linux.datapath import Datapath
from primed.protocol.contract import Neighbor

_MAX_KNOWN = 1024
_IN_USE = 30.0  # seconds after we last gave an entry to the kernel


@dataclass(slots=True)
class _Known:
    link_address: str
    pinned: bool
    installed: bool = False  # given to the kernel since the neighbour was last heard


class LinkAddresses:
    def __init__(self, datapath: Datapath) -> None:
        self._netlink = datapath.netlink
        self._ports = datapath.ports
        self._known: dict[Neighbor, _Known] = {}  # least recently heard first
        self._used: dict[Neighbor, float] = {}
        self._owners: dict[tuple[str | None, str | None], Neighbor] = {}  # some are out of date

    def of(self, neighbor: Neighbor) -> str | None:
        known = self._known.get(neighbor)
        return known.link_address if known else None

    def resolve(self, neighbor: Neighbor) -> bytes | None:
        """Return the link address that we have heard, or else the one that the kernel has."""
        index = self._ports[neighbor.interface].radio.index
        found = self.of(neighbor) or neighbors.link_address_of(
            self._netlink, index, neighbor.address
        )
        return bytes.fromhex(found.replace(":", "")) if found else None

    def owner(self, interface: str | None, link_address: str | None) -> Neighbor | None:
        neighbor = self._owners.get((interface, link_address))
        return neighbor if neighbor and self.of(neighbor) == link_address else None

    def observe(self, neighbor: Neighbor, link_address: str) -> None:
        """Note the source of a frame. It can be forged, so it never replaces a pinned address."""
        known = self._known.get(neighbor)
        if not (known and known.pinned):
            self._remember(neighbor, _Known(link_address, pinned=False))
        elif known.link_address == link_address:
            self._remember(neighbor, _Known(link_address, pinned=True))

    def pin(self, neighbor: Neighbor, link_address: bytes) -> None:
        """Note an authenticated link address, which from now on is the only one accepted."""
        if len(link_address) == len(self._ports[neighbor.interface].radio.link_address):
            self._remember(neighbor, _Known(link_address.hex(":"), pinned=True))

    def unpin_all(self) -> None:
        """Accept any link address again, because the key has been removed."""
        for known in self._known.values():
            known.pinned = False

    def use(self, neighbor: Neighbor, now: float) -> None:
        """Make sure that the kernel has the neighbour's link address before we send to it."""
        known = self._known.get(neighbor)
        if known and not known.installed:
            known.installed, self._used[neighbor] = True, now
            self._install(neighbor, renew=True)

    def reconcile(self, now: float) -> None:
        """Put back the entries that the kernel has lost."""
        self._known = {n: known for n, known in self._known.items() if n.interface in self._ports}
        self._used = {
            n: at for n, at in self._used.items() if now - at < _IN_USE and n in self._known
        }
        for neighbor in self._used:
            with suppress(OSError):  # the kernel's table is full
                self._install(neighbor, renew=False)

    def _install(self, neighbor: Neighbor, *, renew: bool) -> None:
        index, known = self._ports[neighbor.interface].radio.index, self._known[neighbor]
        neighbors.learn(self._netlink, index, neighbor.address, known.link_address, renew=renew)

    def _remember(self, neighbor: Neighbor, known: _Known) -> None:
        if neighbor.address == self._ports[neighbor.interface].radio.address.packed:
            return
        self._known.pop(neighbor, None)
        self._known[neighbor] = known
        if len(self._owners) > 2 * _MAX_KNOWN:
            self._owners = {(n.interface, k.link_address): n for n, k in self._known.items()}
        self._owners[neighbor.interface, known.link_address] = neighbor
        if len(self._known) > _MAX_KNOWN:
            unpinned = (n for n, other in self._known.items() if not other.pinned)
            oldest = next(unpinned, next(iter(self._known)))
            del self._known[oldest]
            self._used.pop(oldest, None)
