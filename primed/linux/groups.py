"""The multicast groups that local programs have joined."""

import sys
from collections.abc import Iterator
from pathlib import Path

from primed.linux.families import IPV4, Family


def joined(family: Family) -> Iterator[tuple[int, bytes]]:
    """Yield each group that has been joined, with the index of its interface."""
    return _by_igmp() if family is IPV4 else _by_mld()


def _by_igmp() -> Iterator[tuple[int, bytes]]:
    """The file has a line for each interface, and an indented one under it for each group."""
    interface = 0
    for line in Path("/proc/net/igmp").read_text(errors="replace").splitlines()[1:]:
        first = line.split()[0]
        if line.startswith("\t"):
            yield interface, int(first, 16).to_bytes(4, sys.byteorder)
        else:
            interface = int(first)


def _by_mld() -> Iterator[tuple[int, bytes]]:
    for words in map(bytes.split, Path("/proc/net/igmp6").read_bytes().splitlines()):
        yield int(words[0]), bytes.fromhex(words[2].decode())
