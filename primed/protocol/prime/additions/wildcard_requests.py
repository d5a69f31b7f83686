"""Finding many hosts at once, as a scan of the prefix asks us to.

Most of a scan's addresses are nobody's, and a search for each would crowd out every other flow. So
a node that is looking for many unknown hosts floods one wildcard request, which every node answers.
The addresses that stay silent get a rare MR each, in case they run a release that does not answer.
"""

import math
from collections import deque

from primed.protocol.common import NEVER
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import FAR, MR, MeshRequest

_FLAGS = MR.OPENING | MR.THOROUGH  # in an MR for its own source
_MANY = 16  # hosts that we are looking for, of the last twice as many
_BATCHES = 6  # in a period, so that the MRs for silent addresses share their frames


class WildcardRequests(paper.Addition):
    destinations: paper.Destinations
    held: paper.HeldPackets
    searches: paper.Searches
    core: paper.Core
    requests: paper.MeshRequests

    def __post_init__(self) -> None:
        self._sought: deque[paper.Destination] = deque(maxlen=2 * _MANY)
        self._began = self._asked = self._answered = self._gave_up = NEVER
        self._spare = self.runtime.rate_limit(lambda p: max(1, p.request_rate // 2), burst_time=1)

    def join(self, hooks: paper.Hooks) -> None:
        hooks.request_heard.append(self._answer)
        if self.parameters.wildcard_requests:
            hooks.search_due.append(self._search)

    def _answer(self, request: MeshRequest, _: link.Link) -> bool:
        wildcard = request.flags == _FLAGS and request.destination == request.source
        if wildcard and self.now - self._answered >= self.parameters.period / 2:
            self._answered = self.now
            if own := self.destinations.obtain(self.runtime.source_for(request.source)):
                self.core.issue(own, reach=FAR)
        return False

    def _search(self, host: paper.Destination, search: paper.Search) -> bool:
        if host.is_group or host.last_route:
            return False
        if not search.attempts and host not in self._sought:
            self._sought.append(host)
        sought = sum(not h.last_route and h in self.held.queue for h in self._sought)
        if sought < _MANY and self.now - self._gave_up > self.parameters.period:
            return False
        self._ask_all(host)
        if 2 * len(self.destinations.known) > self.parameters.max_destinations:
            self._give_up(host)
        else:
            self._ask_one(host, search)
        return True

    def _ask_all(self, host: paper.Destination) -> None:
        """Ask less often as the scan goes on, but before the last answers have run out."""
        parameters = self.parameters
        if self.now - self._asked > parameters.memory_time:
            self._began = self.now
        pause = min(max(self._asked - self._began, parameters.period), parameters.stale_time)
        source = self.runtime.source_for(host.address)
        if self.now - self._asked >= pause and (own := self.destinations.obtain(source)):
            self._asked = self.now
            self.requests.originate(own, _FLAGS, parameters.horizon, None)

    def _ask_one(self, host: paper.Destination, search: paper.Search) -> None:
        parameters, pause = self.parameters, 0.0
        answers_are_in = self.now - self._began >= self.searches.timeout(parameters.horizon)
        if answers_are_in and self._spare.allows(self.now) and self.requests.may_send():
            self.requests.originate(host, MR.PERSISTENT | MR.THOROUGH, parameters.horizon, None)
            search.attempts, search.failures = search.attempts + 1, search.failures + 1
            search.horizon, pause = parameters.horizon, parameters.max_backoff
        step = parameters.period / _BATCHES
        search.next_attempt = step * math.ceil((self.now + pause) / step + 0.5)

    def _give_up(self, host: paper.Destination) -> None:
        """The other half of the table is for the hosts that exist, and for groups."""
        self._gave_up = self.now  # the scan goes on, though we no longer hold its packets
        self.runtime.refuse("destinations_refused", "max_destinations")
        self.held.queue.take(host)
        if not host.offers:
            self.destinations.remove(host)
