"""CAMP's parameters are PRIME's, and the cores."""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from typing import Annotated, NamedTuple

from msgspec import Meta

from primed.protocol.addresses import Address, PrefixSet, is_group, is_host
from primed.protocol.common.bounds import Seconds
from primed.protocol.prime.parameters import Parameters

MAX_CORES = 64


class Core(NamedTuple):
    address: Address
    groups: PrefixSet | None  # None for all


class CampParameters(Parameters, frozen=True):
    cores: Annotated[list[str], Meta(max_length=MAX_CORES)] | str | None = None
    group_hold_time: Seconds = 4.0  # long enough to give up on the cores, search, and join

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.read_cores()) > MAX_CORES:
            raise ValueError(f"`cores` may have {MAX_CORES} entries at most")

    def read_cores(self) -> list[Core]:
        entries = self.cores.split(",") if isinstance(self.cores, str) else self.cores
        return [_core(entry) for entry in entries or () if entry.strip()]

    @property
    def tick(self) -> float:
        """The seconds between reviews of each group's core and branches."""
        return self.period / 6


def _core(entry: str) -> Core:
    with suppress(ValueError):
        match entry.lower().split():
            case [core] if is_host(address := ip_address(core).packed):
                return Core(address, None)
            case [core, "for", groups] if is_host(address := ip_address(core).packed):
                first = (prefix := ip_network(groups)).network_address.packed
                if is_group(first) and len(first) == len(address):
                    return Core(address, PrefixSet([prefix]))
    raise ValueError(
        f"`cores` has {entry.strip()[:80]!r}; write a node's address, as in '10.0.0.1',"
        " or add its groups, as in '10.0.0.1 for 239.1.0.0/16'"
    )
