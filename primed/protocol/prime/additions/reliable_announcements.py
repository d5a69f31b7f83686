"""Getting an MA across lossy links: the neighbours that depend on it get it by unicast too."""

from primed.protocol.prime import paper
from primed.protocol.prime.link import ChannelLoad, Link, Liveness, Neighbors
from primed.protocol.prime.messages import FAR
from primed.protocol.prime.paper.hooks import Announcing
from primed.protocol.prime.parameters import Mechanism


class ReliableAnnouncements(Mechanism):
    neighbors: Neighbors
    load: ChannelLoad
    liveness: Liveness
    announcer: paper.Announcer
    bundler: paper.Bundler

    def join(self, hooks: paper.Hooks) -> None:
        if self.parameters.reliable_signalling:
            hooks.names_next_hop.append(self._sends_over_loss)
            hooks.unicast_sent.append(self._name_next_hop)
            hooks.announcing.append(self._copy)

    def _sends_over_loss(self, host: paper.Destination, link: Link) -> bool:
        return link.quality.is_lossy and self.now - host.last_carried < self.parameters.active_time

    def _name_next_hop(self, host: paper.Destination, link: Link) -> None:
        """If the next hop does not know that we depend on it, we may miss its next round."""
        if link.quality.is_lossy and self.announcer.has_new_parents(host):
            self.bundler.announce(host, urgent=False)

    def _copy(self, announcing: Announcing) -> None:
        state, route, before = announcing.destination, announcing.route, announcing.before
        parents = state.announced.parents if state.announced else ()
        new_parents = [parent for parent in parents if not (before and parent in before.parents)]
        if self.load.is_congested():
            for parent in new_parents if state.is_group else ():
                self.bundler.add_unicast(parent, announcing.message)
            return

        # Those that are waiting for it get a copy unless their link is known to be clean.
        waiting = [*new_parents, *(path.previous for path in announcing.answered)]
        for neighbor in dict.fromkeys((*waiting, *parents, *state.children, *state.dependents)):
            link, waits = self.neighbors.links.get(neighbor), neighbor in waiting
            if link and (not link.quality.is_clean if waits else link.quality.is_lossy):
                self.liveness.send_reliably(link, announcing.message)

        # A round that is to go everywhere must cross the lossy links that the best paths may need.
        everywhere = route.reach == FAR and not (before and before.round == route.round)
        if everywhere or any(path.thorough for path in announcing.answered):
            for neighbor, link in self.neighbors.links.items():
                has_it = (offer := state.offers.get(neighbor)) and offer.round == route.round
                copied = self.liveness.is_unacked(link, state.address)
                if link.quality.is_lossy and not (has_it or copied):
                    self.bundler.add_unicast(neighbor, announcing.message)
