"""Carries messages between daemons, for the gateway layer above us.

A payload for one node travels as data. A payload for all travels in an MR for its own source, which
also gives every node a route for its answer.
"""

from primed.protocol.addresses import Address
from primed.protocol.contract import ControlReceived, SendControl
from primed.protocol.prime import link, paper
from primed.protocol.prime.messages import HOP, MR, MeshRequest
from primed.protocol.wire import Cargo


class ControlPayloads(paper.Addition):
    destinations: paper.Destinations
    searches: paper.Searches
    core: paper.Core
    requests: paper.MeshRequests
    unicast: paper.Unicast

    def join(self, hooks: paper.Hooks) -> None:
        hooks.request_heard.append(self._receive_flooded)
        hooks.control_payload.append(self._receive)

    def __post_init__(self) -> None:
        self.runtime.on(SendControl, self._send)

    def _send(self, event: SendControl) -> None:
        if event.to is not None:
            if host := self.destinations.obtain(event.to):
                self.unicast.forward(host, host.number(event.source, event.payload))
        elif self.requests.may_send() and (own := self.destinations.obtain(event.source)):
            cargo = Cargo(0, 0, event.payload)
            self.requests.originate(own, MR.OPENING, self.parameters.horizon, cargo)

    def _receive(self, source: Address, to: Address, payload: bytes) -> None:
        if to in self.runtime.addresses and (own := self.destinations.obtain(to)):
            self.runtime.actions.append(ControlReceived(source, to, payload, 0))
            self.core.traffic_arrived(own)  # since the kernel never sees it
            if sender := self.destinations.known.get(source):
                self.searches.hurry(sender)

    def _receive_flooded(self, request: MeshRequest, _: link.Link) -> bool:
        if request.cargo and request.destination == request.source:
            self.runtime.counters["control_floods_heard"] += 1
            source = self.destinations.known.get(request.source)
            distance = source.route.distance / HOP if source and source.route else request.hops
            received = ControlReceived(request.source, None, request.cargo.packet, distance)
            self.runtime.actions.append(received)
        return False
