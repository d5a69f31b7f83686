"""Two ways to spend less airtime than the paper does, where every mesh member broadcasts."""

from primed.protocol.common import NEVER, DutyCycle
from primed.protocol.contract import Channel
from primed.protocol.prime import paper
from primed.protocol.prime.link import Link, Liveness, Neighbors, Transmitter, airtime
from primed.protocol.prime.messages import Data

_LOSS_WORTH = 0.002  # seconds of airtime that we would spend to save a neighbour from one loss
_MOST_BROADCAST = 0.2  # of the time. Our neighbours in the mesh need as much again, each
_BURST = 0.1  # seconds for which broadcasts may take more


class RelayPolicies(paper.Addition):
    neighbors: Neighbors
    liveness: Liveness
    transmitter: Transmitter

    def __post_init__(self) -> None:
        self._broadcasts = DutyCycle(_MOST_BROADCAST, _BURST)
        self._broadcasts_counted = NEVER  # that count needs every packet

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.unicast_copies:
            hooks.relay.append(self._send_copies)
        if self.parameters.pruned_relays:
            hooks.prune.append(lambda group: group.route is not None)
            hooks.relay.append(self._prune)

    def _send_copies(self, relay: paper.Relay) -> bool:
        """Wi-Fi sends unicast faster than broadcast, and retries it. So copies often cost less."""
        data, runtime = relay.data, self.runtime
        links = list(map(self.neighbors.links.__getitem__, relay.onward))
        if not 0 < len(links) <= runtime.parameters.unicast_copies:
            return False
        wired = len(links) == 1 and not self.neighbors.is_radio(links[0].neighbor.interface)
        if not (wired or self._copies_are_better(links, len(data.cargo.packet))):
            return False
        relay.repeatable = runtime.now > self._broadcasts_counted
        for link in links:
            # The radio would try each copy many times for a child that has gone, and send no other.
            if link.usable:
                to = link.identity
                copy = Data(data.source, data.destination, data.hops_left, data.cargo, to)
                self.transmitter.send(link.neighbor, copy, channel=Channel.DATA)
                if runtime.now - link.heard > runtime.parameters.period / 3:
                    self.liveness.check(link)
        return True

    def _copies_are_better(self, links: list[Link], size: int) -> bool:
        rates = {k.neighbor.interface: self.neighbors.rates(k.neighbor.interface) for k in links}
        broadcast, copies = sum(airtime.of_broadcast(size, each) for each in rates.values()), 0.0
        for link in links:
            loss, its_rates = link.quality.expected_loss, rates[link.neighbor.interface]
            copies += airtime.of_unicast(size, its_rates, loss) - _LOSS_WORTH * loss
        if copies <= broadcast:
            return True
        # Broadcasts that overload the channel would make every link seem too weak for copies.
        adapts = any(each.adapts for each in rates.values())
        self._broadcasts_counted = self.now
        return adapts and not self._broadcasts.add(broadcast, self.now)

    def _prune(self, relay: paper.Relay) -> bool:
        """Broadcast only on the interfaces where some neighbour in the mesh needs the packet."""
        relay.interfaces = {neighbor.interface for neighbor in relay.onward}
        relay.repeatable = not relay.onward
        return not relay.onward
