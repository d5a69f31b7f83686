"""Telling the forwarding that we have turned on from the forwarding that is the host's own.

The kernel can only forward from an interface to everywhere. So wherever we turn it on, our nftables
rules restrict it to the mesh and the announced prefixes.
"""

from collections.abc import Iterable

from primed.linux import sysctls
from primed.linux.families import IPV4, IPV6, Family
from primed.linux.journal import Journal
from primed.linux.sysctls import ALL, DEFAULT, Key


class Forwarding:
    def __init__(self, journal: Journal, family: Family) -> None:
        self._journal = journal
        # A write to `all.forwarding` sets this too. We ourselves never leave it changed.
        self._host_switch = Key(family, ALL if family is IPV4 else DEFAULT, "forwarding")
        self._host_forwarded = self._is_on(self._host_switch)

    def restricted(self, wanted: Iterable[Key]) -> tuple[str, ...] | None:
        """Name the interfaces that forward only because we set `wanted`. None means all."""
        keys = [key for key in wanted if key.name.endswith("forwarding")]
        before, self._host_forwarded = self._host_forwarded, self._is_on(self._host_switch)
        if self._host_forwarded and not before:  # as when Docker starts after us
            self._journal.forget(key for key in keys if key.name == "forwarding")
        if any(key.name == "force_forwarding" for key in keys):
            keys = [] if self._is_on(Key(IPV6, ALL, "forwarding")) else keys
        ours = [k.interface for k in keys if self._journal.original(k) or not self._is_on(k)]
        names = sysctls.folders()
        return None if ALL in ours else tuple(names[index] for index in ours if index in names)

    def _is_on(self, key: Key) -> bool:
        try:
            return sysctls.read(key, sysctls.folders()[key.interface]) != "0"
        except (KeyError, FileNotFoundError):  # the interface has gone
            return False
