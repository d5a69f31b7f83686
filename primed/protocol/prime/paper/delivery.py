"""Passing a packet up to local programs once, whether it came in an MR or as data (III-G)."""

from primed.protocol.addresses import Address
from primed.protocol.contract import Deliver
from primed.protocol.prime.paper.hooks import Hooks
from primed.protocol.prime.parameters import Mechanism
from primed.protocol.wire import Cargo, is_control_payload


class Delivery(Mechanism):
    hooks: Hooks

    def __post_init__(self) -> None:
        self.delivered = self.runtime.duplicate_filter("streams", lambda p: p.duplicate_time)

    def deliver(self, source: Address, destination: Address, cargo: Cargo) -> None:
        runtime = self.runtime
        if not runtime.is_receiver(destination):
            return
        if not self.delivered.add((source, cargo.stream), cargo.number, runtime.now):
            runtime.counters["duplicates_dropped"] += 1
        elif not is_control_payload(cargo.packet):
            runtime.actions.append(Deliver(destination, cargo.packet))
        else:
            for hook in self.hooks.control_payload:
                hook(source, destination, cargo.packet)
