"""The floods: a source's request, which gathers location vectors (2.1), and a receiver's call."""

from msgspec.structs import replace

from primed.protocol.addresses import Address
from primed.protocol.common.positions import TimedFix, pack
from primed.protocol.common.unbundled import BasicMechanism
from primed.protocol.contract import BackOnAir, Located, Neighbor, Survey
from primed.protocol.lpbr.links import Links
from primed.protocol.lpbr.messages import Call, Probe, Request, Vector
from primed.protocol.lpbr.parameters import LpbrParameters


class Discovery(BasicMechanism[LpbrParameters]):
    links: Links

    def __post_init__(self) -> None:
        self.location: TimedFix | None = None  # our own
        self._request_limit = self.runtime.rate_limit(lambda p: p.request_rate)
        self._relay_limit = self.runtime.rate_limit(lambda p: p.relay_rate)
        self.runtime.on(Located, self._locate)
        self.runtime.on(Survey, self._survey)
        self.runtime.on(BackOnAir, self._call_all)

    def request(self, destination: Address) -> bool:
        """Return False if it is over the rate limit."""
        vectors = (self._own_vector(destination),)
        request = Request(self.runtime.address, destination, self.runtime.new_id(), vectors)
        return self._originate(request, "requests_sent")

    def call(self, group: Address) -> None:
        call = Call(self.runtime.address, group, self.runtime.new_id(), self.parameters.horizon - 1)
        if not self._originate(call, "calls_sent"):
            self.runtime.start(1 + self.runtime.jitter(), self.call, group)

    def is_credible(self, request: Request, neighbor: Neighbor) -> bool:
        """A request that came over a one-way link would hide the copy that can be answered."""
        if any(vector.address in self.runtime.addresses for vector in request.vectors):
            return False
        link = self.links.heard(neighbor, request.vectors[-1].address)
        if link and link.one_way:
            self.links.probe(link)
        return link is not None and not link.one_way

    def relay_if_first(self, message: Request | Call) -> bool:
        """Return whether this is the first copy of the flood, and within the rate limit."""
        first = self.runtime.admits((message.source, message.id), self._relay_limit)
        if first and message.destination not in self.runtime.addresses:
            if isinstance(message, Call) and message.hops_left:
                self.runtime.broadcast_soon(replace(message, hops_left=message.hops_left - 1))
            elif isinstance(message, Request) and len(message.vectors) < self.parameters.horizon:
                vectors = (*message.vectors, self._own_vector(message.destination))
                self.runtime.broadcast_soon(replace(message, vectors=vectors))
        return first

    def _originate(self, message: Request | Call, counter: str) -> bool:
        if allowed := self.runtime.allows(self._request_limit, "requests_delayed", "request_rate"):
            self.runtime.is_new((message.source, message.id))
            self.runtime.broadcast_soon(message)
            self.runtime.counters[counter] += 1
        return allowed

    def _own_vector(self, destination: Address) -> Vector:
        location = self.location if self.parameters.prediction else None
        fix = pack(location.at(self.now)) if location else None
        return Vector(self.runtime.address, destination in self.runtime.groups, fix)

    def _locate(self, event: Located) -> None:
        self.location = TimedFix(event.fix, self.now) if event.fix else None

    def _survey(self, _: Survey) -> None:
        if self._request_limit.allows(self.now):
            self.runtime.broadcast(Probe(0))

    def _call_all(self, _: BackOnAir) -> None:
        for group in sorted(self.runtime.groups):
            self.call(group)
