"""Wires LPBR's mechanisms, and hands on the messages that concern more than one of them."""

from collections.abc import Iterator
from typing import Any

from primed.protocol.addresses import Address, is_group, text
from primed.protocol.common.unbundled import BasicRouter, BasicRuntime
from primed.protocol.contract import Neighbor, Setup
from primed.protocol.lpbr.discovery import Discovery
from primed.protocol.lpbr.forwarding import Forwarding
from primed.protocol.lpbr.links import Links
from primed.protocol.lpbr.messages import KINDS, NUMBER, Call, Error, Reply, Request
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.lpbr.receiver import Receiver
from primed.protocol.lpbr.source import Source
from primed.protocol.report import GroupReport, Report
from primed.protocol.wire import Cargo


class Lpbr(BasicRouter[LpbrParameters]):
    def __init__(self, setup: Setup, parameters: LpbrParameters) -> None:
        super().__init__(runtime := BasicRuntime(setup, parameters, NUMBER, KINDS))
        runtime.counters.update(discoveries=0, requests_sent=0, calls_sent=0)
        runtime.counters.update(predictions=0, predictions_failed=0, predicted_paths=0)
        runtime.counters.update(probes_sent=0, links_lost=0, packets_arrived=0, hops_travelled=0)
        self._links = Links(runtime, self._arrive)
        self._discovery = Discovery(runtime, self._links)
        self._receiver = Receiver(runtime, self._links, self._discovery)
        forwarding = Forwarding(runtime, self._links, self._receiver)
        self._source = Source(runtime, self._links, self._discovery, forwarding)
        runtime.on(Request, self._hear_request)
        runtime.on(Call, self._hear_call)

    def originate(self, destination: Address, cargo: Cargo) -> None:
        if destination not in self.runtime.addresses:
            self._source.send(destination, cargo)

    def membership_changed(self, group: Address) -> None:
        if group in self.runtime.groups:
            self._discovery.call(group)

    def hear(self, message: Any, neighbor: Neighbor, sender: Address) -> None:
        vectors = getattr(message, "vectors", ())
        named = (*getattr(message, "path", ()), *(vector.address for vector in vectors))
        if all(map(self.runtime.is_node, named)):
            self.runtime.dispatch(message, neighbor)
        else:
            self.runtime.counters["outside_mesh"] += 1

    def report(self, now: float) -> Report:
        report = super().report(now)
        first_hops = [hop for hops in self._source.first_hops().values() for hop in hops]
        report.neighbors.extend(self._links.describe(now, first_hops))
        report.routes.extend(self._source.describe_routes(now))
        return report

    def describe_groups(self, now: float) -> Iterator[GroupReport]:
        """A relay keeps nothing for a group, and so cannot report that it is one."""
        joined, sending = self.runtime.groups, self._source.first_hops()
        for group in sorted(joined.union(filter(is_group, sending))):
            member, children = group in joined, list(map(text, sending.get(group, ())))
            yield GroupReport(text(group), member, group in sending, children=children)

    def _hear_request(self, request: Request, neighbor: Neighbor) -> None:
        if self._discovery.is_credible(request, neighbor):
            first = self._discovery.relay_if_first(request)
            if self.runtime.is_receiver(request.destination):
                self._receiver.hear_request(request, first=first)

    def _hear_call(self, call: Call, _: Neighbor) -> None:
        if self._discovery.relay_if_first(call):
            self._source.hear_call(call)

    def _arrive(self, message: Reply | Error) -> None:
        if isinstance(message, Reply):
            self._source.hear_reply(message)
        else:
            (self._receiver if message.of_reply else self._source).hear_error(message)
