"""A protocol with its layers: a key, prefixes and LANs. One that is not needed costs nothing."""

from collections.abc import Sequence, Set
from random import Random

from primed.protocol.addresses import Address
from primed.protocol.contract import Protocol, Setup
from primed.protocol.keyed.layer import Authenticated
from primed.protocol.lan.layer import Lans
from primed.protocol.prefixes.layer import Policy, Prefixes


class Stack:
    def __init__(self, protocol: Protocol, setup: Setup, before: "Stack | None" = None) -> None:
        """If it takes over from a stack `before`, flows keep their gateways."""
        self.setup = setup  # to be replaced whenever `top` is given a `Rewired`
        self.base = self.top = protocol
        self._keyed: Authenticated | None = None
        self._prefixes: Prefixes | None = before._prefixes if before else None
        self._lans: Lans | None = None
        self._pile_up()

    def set_keys(self, keys: Sequence[bytes], secret: Random, now: float) -> None:
        if not keys:
            self._keyed = None
        elif self._keyed:
            self._keyed.keys = keys
        else:
            self._keyed = Authenticated(self.base, keys, self.setup.interfaces, secret, now)
        self._pile_up()

    def set_policy(self, policy: Policy) -> None:
        if self._prefixes:
            self._prefixes.configure(self.setup, policy)
        elif policy.is_needed_with(self.setup):
            self._prefixes = Prefixes(self.base, self.setup, policy)
            self._pile_up()

    def add_lans(self, joined: Set[Address]) -> None:
        """From now on `top` takes `Hosting`. `joined` has the groups that it has been told of."""
        self._lans = self._lans or Lans(self.base, joined)
        self._pile_up()

    def _pile_up(self) -> None:
        self.top = self.base
        for layer in (self._keyed, self._prefixes, self._lans):
            if layer:
                layer.inner, self.top = self.top, layer
