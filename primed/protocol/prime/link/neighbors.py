"""The neighbour table, and the events by which the link layer reports changes to it."""

from collections import Counter
from collections.abc import Callable

from msgspec import Struct, field

from primed.protocol.addresses import Address, text
from primed.protocol.common import NEVER
from primed.protocol.contract import (
    ETHERNET_MTU,
    InterfacesChanged,
    Neighbor,
    ParametersChanged,
    Rates,
)
from primed.protocol.prime.link.quality import Quality
from primed.protocol.prime.messages import HOP, Message
from primed.protocol.prime.parameters import Mechanism
from primed.protocol.wire import Frame

_LEAST_MTU = 576
_LOSS_MEMORY = 20  # periods
_USUAL_MBPS = 6.0  # the lowest rate of OFDM


class Link(Struct, eq=False):
    """What the layers above may read of a link. Only the link layer writes to it."""

    neighbor: Neighbor
    identity: Address
    boot: int
    heard: float
    base_cost: int  # what a perfect link costs on its interface
    last_boot: int | None = None
    usable: bool = True
    given_up: float = NEVER  # when it last became unusable
    confirmed: float = NEVER  # when we last knew that the neighbour hears us
    round_trip: float | None = None
    quality: Quality = field(default_factory=Quality)


class LinkEvent(Struct, frozen=True):
    link: Link


class LinkChanged(LinkEvent, frozen=True):
    """The link has become usable or unusable, or its cost has jumped."""


class LinkRemoved(LinkEvent, frozen=True):
    """Its interface or its prefix has gone, so nothing may refer to it any more."""


class NeighborRestarted(LinkEvent, frozen=True):
    """Its frames have a new boot id."""


class OldBootHeard(LinkEvent, frozen=True):
    """A neighbour's previous boot id is back, so two nodes may be using its address."""


class Neighbors(Mechanism):
    metrics: list[Callable[[Link], int]]  # each adds to the cost of a link

    def __post_init__(self) -> None:
        self.links: dict[Neighbor, Link] = {}
        self.count_on: Counter[str] = Counter()  # by interface
        self.first_heard = NEVER  # when the table was last empty
        self.mtus: dict[Neighbor, int] = {}  # only those that are below ours
        self.runtime.on(InterfacesChanged, self._follow_interfaces)
        self.runtime.on(ParametersChanged, self._follow_interfaces)
        self.runtime.on_sweep(self._sweep)
        self.runtime.gauge("neighbors", self.links.__len__)

    def cost(self, neighbor: Neighbor) -> int:
        link = self.links[neighbor]
        cost = link.base_cost
        for metric in self.metrics:
            cost += metric(link)
        return cost

    def path_mtu(self, neighbor: Neighbor, beyond: int) -> int:
        """`beyond` is what the neighbour has said of the rest of the path, or 0 for nothing."""
        link = self.mtus.get(neighbor) or self.runtime.interfaces[neighbor.interface].mtu
        return min(link, max(beyond, _LEAST_MTU)) if beyond else link

    def is_radio(self, interface: str) -> bool:
        """Its frames cost airtime: it is Wi-Fi, or none is and the user has given a rate."""
        interfaces = self.runtime.interfaces
        if not self.runtime.parameters.channel_mbps or interfaces[interface].rates:
            return interfaces[interface].rates is not None
        return not any(other.rates for other in interfaces.values())

    def rates(self, interface: str) -> Rates:
        """Return its rates. Those of an interface that is no radio are only a guess."""
        rates, chosen = self.runtime.interfaces[interface].rates, self.parameters.channel_mbps
        if rates and not chosen:
            return rates
        broadcast = chosen or _USUAL_MBPS
        return Rates(broadcast, max(broadcast, rates.unicast if rates else 0))

    def add(self, neighbor: Neighbor, identity: Address, frame: Frame[Message]) -> Link | None:
        """Take a neighbour's first frame, or its first since a restart."""
        if not self.runtime.has_room(self.links, neighbor, "neighbors"):
            return None
        self.mtus.pop(neighbor, None)
        mtu = max(frame.mtu or ETHERNET_MTU, _LEAST_MTU)
        if mtu < self.runtime.interfaces[neighbor.interface].mtu:
            self.mtus[neighbor] = mtu
        if (link := self.links.get(neighbor)) is None:
            link = Link(neighbor, identity, frame.boot, self.now, self._base_cost(neighbor))
            link.quality = Quality(fades=self.rates(neighbor.interface).adapts)
            self.first_heard = self.first_heard if self.links else self.now
            self.links[neighbor] = link
            self.count_on[neighbor.interface] += 1
            self.runtime.sweep_soon()
            self.note("neighbor_heard", link)
            return link
        if frame.boot == link.last_boot:
            self.runtime.dispatch(OldBootHeard(link))
        self.note("neighbor_restarted", link)
        link.last_boot, link.boot, link.identity = link.boot, frame.boot, identity
        link.quality.restarted()
        self.runtime.dispatch(NeighborRestarted(link))
        return link

    def note(self, event: str, link: Link) -> None:
        interface, address = link.neighbor
        self.runtime.note(event, neighbor=text(address), interface=interface)

    def _base_cost(self, neighbor: Neighbor) -> int:
        return max(1, round(HOP * self.runtime.interfaces[neighbor.interface].cost))

    def _follow_interfaces(self, _: InterfacesChanged | ParametersChanged) -> None:
        for neighbor, link in list(self.links.items()):
            if neighbor.interface in self.runtime.interfaces and link.identity in self.runtime.mesh:
                link.base_cost = self._base_cost(neighbor)
                link.quality.fades = self.rates(neighbor.interface).adapts
            else:
                self.runtime.dispatch(LinkRemoved(link))
                self._forget(link)

    def _sweep(self) -> int:
        # A link outlives every announcement that came by it, so no route is left without its link.
        before = self.now - self.parameters.memory_time
        # It takes many frames to find that a link is lossy, so that is remembered for longer.
        long_before = self.now - _LOSS_MEMORY * self.parameters.period
        for link in list(self.links.values()):
            if link.heard <= (long_before if link.quality.is_lossy else before):
                self._forget(link)
            elif link.confirmed <= long_before:
                link.quality.forget_probes()
        return len(self.links)

    def _forget(self, link: Link) -> None:
        del self.links[link.neighbor]
        self.count_on[link.neighbor.interface] -= 1
        self.mtus.pop(link.neighbor, None)
        self.runtime.forget(link)
