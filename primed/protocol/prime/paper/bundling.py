"""Bundles: MRs and MAs wait a moment, so that those for many destinations share a frame (III-E).

A rule only marks a destination as due. Its MA is composed when the bundle leaves, so it is never
stale, and a change that was undone meanwhile costs nothing.
"""

from primed.protocol.common import NEVER
from primed.protocol.contract import Neighbor
from primed.protocol.prime.link import LinkRemoved, Transmitter
from primed.protocol.prime.messages import MeshRequest, Message
from primed.protocol.prime.paper.announcer import Announcer
from primed.protocol.prime.paper.destination import Destination
from primed.protocol.prime.paper.hooks import Hooks
from primed.protocol.prime.parameters import Mechanism


class Bundler(Mechanism):
    hooks: Hooks
    transmitter: Transmitter
    announcer: Announcer

    def __post_init__(self) -> None:
        self._due: dict[Destination, bool] = self.runtime.table()  # True if it goes in any case
        self._requests: list[MeshRequest] = []
        self.last_sent = NEVER
        self._unicasts: dict[Neighbor, list[Message]] = {}
        self.runtime.on(LinkRemoved, lambda event: self._unicasts.pop(event.link.neighbor, None))

    def announce(self, destination: Destination, *, urgent: bool = True) -> None:
        """Put our route, or else our neighbour request, in the next bundle."""
        self._due[destination] = True
        self._schedule(None if urgent else destination)

    def will_announce(self, destination: Destination) -> bool:
        return self._due.get(destination, False)

    def review(self, destination: Destination) -> None:
        """Something has changed. Announce it if any neighbour needs to know."""
        urgent = self.announcer.has_urgent_change(destination)
        if urgent or self.announcer.has_routine_change(destination):
            self._due.setdefault(destination, False)
            self._schedule(None if urgent else destination)

    def add_request(self, request: MeshRequest) -> None:
        self._requests.append(request)
        self._schedule()

    def add_unicast(self, neighbor: Neighbor, message: Message) -> None:
        """Send a message to one neighbour, right after the bundle."""
        self._unicasts.setdefault(neighbor, []).append(message)
        self._schedule()

    def _schedule(self, routine: Destination | None = None) -> None:
        """The wait is random, or neighbours that relay the same message would all collide."""
        uniform, parameters = self.runtime.random.uniform, self.parameters
        if routine is None:
            delay = uniform(0, parameters.jitter)
        else:
            longer = max((hook(routine) for hook in self.hooks.routine_delay), default=0)
            delay = longer + uniform(0.5, 1) * parameters.bundle_delay
        self.runtime.after(delay, self._send)

    def _send(self) -> None:
        announcer, messages = self.announcer, []
        for destination, forced in self._due.items():
            if destination.route is None:
                if forced and destination.last_route:
                    messages.append(announcer.neighbor_request(destination, destination.last_route))
            elif (
                forced
                or announcer.has_urgent_change(destination)
                or announcer.has_routine_change(destination)
            ):
                messages.append(announcer.announcement(destination, destination.route))
        # MRs go last, since the route back to a source must be there before its packet is answered.
        for name in self.runtime.interfaces:
            announcements = [announcer.for_interface(name, message) for message in messages]
            self.transmitter.broadcast([*announcements, *self._requests], on=[name])
        if messages or self._requests:
            self.last_sent = self.now
        for neighbor, unicasts in self._unicasts.items():
            self.transmitter.send(neighbor, *unicasts)
        self._due.clear()
        self._requests, self._unicasts = [], {}
        self.runtime.cancel(self._send)
