"""Nodes and groups, from the way that a user names them."""

from collections.abc import Sequence
from ipaddress import ip_address

from netns_lab.scenario.schema import Name
from primed.daemon import prefixes
from primed.documents import DocumentError


class Names:
    """Finds nodes by name: an exact match first, and otherwise a unique match in any case."""

    def __init__(self, nodes: Sequence[str]) -> None:
        self.nodes = nodes
        self._exact = {name: node for node, name in enumerate(nodes)}

    def find(self, name: Name, at: str) -> int:
        name = str(name)
        if name in self._exact:
            return self._exact[name]
        alike = [n for known, n in self._exact.items() if known.lower() == name.strip().lower()]
        if len(alike) == 1:
            return alike[0]
        sample = ", ".join(self.nodes[:6]) + (", ..." if len(self.nodes) > 6 else "")
        raise DocumentError(f"{at}: there is no node {name!r}; the nodes are {sample}")

    def pair(self, names: tuple[Name, Name], at: str) -> tuple[int, int]:
        first, second = (self.find(name, at) for name in names)
        if first == second:
            raise DocumentError(f"{at}: both ends are node {self.nodes[first]}")
        return first, second


def group_address(text: str, at: str, versions: Sequence[int]) -> str:
    try:
        address = ip_address(text.strip())
    except ValueError:
        address = ip_address(0)
    if not address.is_multicast:
        raise DocumentError(f"{at}: {text!r} is not a multicast address, such as 239.1.1.1")
    if not any(address in prefix for prefix in prefixes.ROUTABLE):
        example = "239.1.1.1" if address.version == 4 else "ff05::1"
        raise DocumentError(f"{at}: {address} is link-local, and never routed; try {example}")
    check_version(address.version, versions, at)
    return str(address)


def check_version(version: int, versions: Sequence[int], at: str) -> None:
    if version not in versions:
        raise DocumentError(f'{at}: it needs "ipv{version}" in `families`')
