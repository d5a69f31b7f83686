"""A protocol under its layers: authentication, gateways and LANs, each only if it is needed.

This is the only place that wires them together. The daemon and the lab's simulated hosts both
describe the node with `StackSettings`, and the stack makes its layers agree with that.
"""

from collections.abc import Callable, Sequence, Set
from random import Random
from typing import Any, NamedTuple

from primed.protocol.addresses import Address
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Event, InterfacesChanged, LansChanged, Setup
from primed.protocol.layers.authentication.layer import AuthenticationLayer
from primed.protocol.layers.gateways.layer import GatewayLayer, Policy
from primed.protocol.layers.lan.layer import LanLayer


class StackSettings(NamedTuple):
    setup: Setup
    policy: Policy
    lans: LansChanged
    keys: Sequence[bytes]
    secret: Random  # for the authentication layer, so it must be unpredictable


class Stack:
    def __init__(
        self, protocol: str, parameters: Any, setup: Setup, before: "Stack | None" = None
    ) -> None:
        """If it takes over from a stack `before`, flows keep their gateways."""
        self.setup = setup
        self.base = self.top = PROTOCOLS[protocol].create(setup, parameters)
        self._keyed: AuthenticationLayer | None = None
        self._gateways: GatewayLayer | None = before._gateways if before else None
        self._lans: LanLayer | None = None
        self._connect()

    def configure(
        self,
        settings: StackSettings,
        joined: Set[Address],
        submit: Callable[[Event], None],
        now: float,
    ) -> None:
        """`submit` gives `top` an event and does its actions. It has had the groups in `joined`."""
        setup, policy, lans, keys, secret = settings
        if setup != self.setup:
            self.setup = setup
            submit(InterfacesChanged(setup))

        if not keys:
            self._keyed = None
        elif self._keyed:
            self._keyed.keys = keys
        else:
            self._keyed = AuthenticationLayer(self.base, keys, setup, secret, now)
        if self._gateways:
            self._gateways.configure(setup, policy)
        elif policy.is_needed_with(setup):
            self._gateways = GatewayLayer(self.base, setup, policy)
        if not self._lans and (lans.lans or lans.joins):
            self._lans = LanLayer(self.base, joined)
        self._connect()
        submit(lans)

    def _connect(self) -> None:
        self.top = self.base
        for layer in (self._keyed, self._gateways, self._lans):
            if layer:
                layer.inner, self.top = self.top, layer
