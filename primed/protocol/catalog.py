"""The protocols that can be chosen by name. A new one is a module and a line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from primed.protocol.contract import Protocol, Setup
from primed.protocol.flood import Flood, FloodParameters
from primed.protocol.prime import presets
from primed.protocol.prime.router import Prime


@dataclass(frozen=True, slots=True)
class Entry:
    create: Callable[[Setup, Any], Protocol]
    defaults: msgspec.Struct  # what `[parameters]` in the configuration overrides


PROTOCOLS = {
    "prime": Entry(Prime, presets.PRIME),
    "prime-2011": Entry(Prime, presets.PRIME_2011),
    "carom": Entry(Prime, presets.CAROM),
    "flood": Entry(Flood, FloodParameters()),
}
