"""Two ways to spend less airtime than the paper does, where every mesh member broadcasts."""

from primed.protocol.contract import Channel
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import Data


class RelayPolicies(paper.Addition):
    load: link.ChannelLoad
    transmitter: link.Transmitter

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.unicast_copies:
            hooks.relay.append(self._send_copies)
        if self.parameters.pruned_relays:
            hooks.prune.append(lambda group: group.route is not None)
            hooks.relay.append(self._prune)

    def _send_copies(self, relay: paper.Relay) -> bool:
        """Wi-Fi sends unicast faster than broadcast, and retries it. So a few copies cost less."""
        few = 0 < len(relay.onward) <= self.runtime.parameters.unicast_copies
        if not few or self.load.is_congested():
            return False
        data = relay.data
        for neighbor in relay.onward:
            chosen = data.next_hop if neighbor == relay.next_hop else None
            copy = Data(data.source, data.destination, data.hops_left, data.cargo, chosen)
            self.transmitter.send(neighbor, copy, channel=Channel.DATA)
        return True

    def _prune(self, relay: paper.Relay) -> bool:
        """Broadcast only on the interfaces where some neighbour in the mesh needs the packet."""
        relay.interfaces = {neighbor.interface for neighbor in relay.onward}
        return not relay.onward
