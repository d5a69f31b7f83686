"""The protocols that can be chosen by name. A new one is a module and a line here."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct

from primed.protocol.baselines.flood import Flood, FloodParameters
from primed.protocol.baselines.odmrp import Odmrp, OdmrpParameters
from primed.protocol.baselines.puma import Puma
from primed.protocol.camp.parameters import CampParameters
from primed.protocol.camp.router import Camp
from primed.protocol.common.unbundled import BasicParameters
from primed.protocol.contract import Protocol, Setup
from primed.protocol.lpbr.parameters import LpbrParameters
from primed.protocol.lpbr.router import Lpbr
from primed.protocol.prime import presets
from primed.protocol.prime.router import Prime


class Entry(Struct, frozen=True):
    create: Callable[[Setup, Any], Protocol]
    defaults: msgspec.Struct  # what `[parameters]` in the configuration overrides
    carries_prefixes: bool = True  # it does if it takes `SendControl`


PROTOCOLS = {
    "prime": Entry(Prime, presets.PRIME),
    "prime-2011": Entry(Prime, presets.PRIME_2011),
    "carom": Entry(Prime, presets.CAROM),
    "camp": Entry(Camp, CampParameters()),
    "lpbr": Entry(Lpbr, LpbrParameters(), carries_prefixes=False),
    "odmrp": Entry(Odmrp, OdmrpParameters(), carries_prefixes=False),
    "puma": Entry(Puma, BasicParameters(), carries_prefixes=False),
    "flood": Entry(Flood, FloodParameters()),
}
