"""Issuing rounds, as a unicast destination or as a group's core (III-B and III-E).

One round goes out each period while there is traffic, and one in answer to each MR.
"""

from primed.protocol.addresses import Address
from primed.protocol.prime.paper import enclave
from primed.protocol.prime.paper.bundling import Bundler
from primed.protocol.prime.paper.destination import Destination, Destinations, Route
from primed.protocol.prime.paper.rounds import Round, newest, successor
from primed.protocol.prime.paper.routes import Routes
from primed.protocol.prime.parameters import Mechanism


class Core(Mechanism):
    destinations: Destinations
    bundler: Bundler
    routes: Routes

    def __post_init__(self) -> None:
        self.own_rounds: dict[Address, Round] = {}  # the last that we issued for each address
        self._periods: dict[Destination, int] = self.runtime.table()  # since we were elected

    def issue(
        self, target: Destination, beyond: Round | None = None, reach: int = 0, urgent: bool = True
    ) -> None:
        """Announce a round that is newer than `beyond`, and than any that we know.

        After a restart others remember our numbers and we do not, so `beyond` serves as a clock.
        """
        if self.bundler.will_announce(target) and target.route:
            reach = max(reach, target.route.reach)  # this replaces a round that has not left yet
        known = newest(self.own_rounds.get(target.address), target.known_round, beyond)
        round_ = successor(known, self.runtime.address if target.is_group else target.address)
        if not target.is_group:
            self.own_rounds[target.address] = round_
        self.routes.adopt(target, Route(round_, 0, None, reach, self.now))
        self.bundler.announce(target, urgent=urgent)
        self.destinations.expire_by(target, self.now + self.parameters.stale_time)

    def activate(self, destination: Destination, beyond: Round | None = None) -> None:
        """A source wants us. Issue a round now, and then one each period."""
        destination.last_data = self.now
        if self.runtime.is_set(self._end_period, destination):
            self.issue(destination, beyond)
        else:
            self._issue_periodic(destination, beyond, urgent=True)

    def become_core(self, group: Destination, beyond: Round | None) -> None:
        """We have been elected, so the series of rounds starts again."""
        self._periods[group] = 0
        self.runtime.cancel(self._end_period, group)
        self.activate(group, beyond)

    def traffic_arrived(self, destination: Destination) -> None:
        destination.last_data = self.now
        if not self.runtime.is_set(self._end_period, destination):
            self.activate(destination)

    def forget(self, address: Address) -> None:
        self.own_rounds.pop(address, None)

    def _end_period(self, destination: Destination) -> None:
        if destination.is_core and self.now - destination.last_data < self.parameters.active_time:
            self._issue_periodic(destination, None, urgent=False)

    def _issue_periodic(self, destination: Destination, beyond: Round | None, urgent: bool) -> None:
        periods = self._periods.get(destination, 0)
        self._periods[destination] = periods + 1
        reach = enclave.reach(self.parameters, periods) if destination.is_group else 0
        self.issue(destination, beyond, reach, urgent)
        self.runtime.after(self.parameters.period, self._end_period, destination)
