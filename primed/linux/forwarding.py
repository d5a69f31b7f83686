"""Telling the forwarding that we have turned on from the forwarding that is the host's own.

The kernel can only forward from an interface to everywhere. So wherever we turn it on, our nftables
rules restrict it to the mesh and the announced prefixes.
"""

from collections.abc import Iterable

from primed.linux import sysctls
from primed.linux.families import IPV6
from primed.linux.journal import Journal
from primed.linux.sysctls import ALL, Key


def restricted(journal: Journal, wanted: Iterable[Key]) -> tuple[str, ...] | None:
    """Name the interfaces that forward only because we set `wanted`. None means all."""
    keys = [key for key in wanted if key.name.endswith("forwarding")]
    if any(key.name == "force_forwarding" for key in keys) and _is_on(Key(IPV6, ALL, "forwarding")):
        return ()
    ours = [key.interface for key in keys if journal.original(key) == "0" or not _is_on(key)]
    names = sysctls.folders()
    return None if ALL in ours else tuple(names[index] for index in ours if index in names)


def _is_on(key: Key) -> bool:
    try:
        return sysctls.read(key, sysctls.folders()[key.interface]) != "0"
    except (KeyError, FileNotFoundError):  # the interface has gone
        return False
