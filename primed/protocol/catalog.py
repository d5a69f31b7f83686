"""The protocols that can be chosen by name. A new one is a folder and a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from primed.protocol.contract import Protocol, Setup
from primed.protocol.prime.parameters import Parameters
from primed.protocol.prime.router import Prime


@dataclass(frozen=True, slots=True)
class Entry:
    create: Callable[[Setup, Any], Protocol]
    defaults: msgspec.Struct  # what `[parameters]` in the configuration overrides


PROTOCOLS = {
    "prime": Entry(Prime, Parameters()),
}
