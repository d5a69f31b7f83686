"""The multicast groups that local programs have joined."""

import sys
from ipaddress import IPv4Network
from pathlib import Path

LINK_LOCAL = IPv4Network("224.0.0.0/24")


def joined(interface: int) -> set[bytes]:
    """The file has a line for each interface, and an indented one under it for each group."""
    groups = set()
    ours = False
    for line in Path("/proc/net/igmp").read_text(errors="replace").splitlines()[1:]:
        first = line.split()[0]
        if not line.startswith("\t"):
            ours = int(first) == interface
        elif ours:
            groups.add(int(first, 16).to_bytes(4, sys.byteorder))
    return groups
