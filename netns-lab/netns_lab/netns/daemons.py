"""How to run a routing choice in a node."""

import json
import re
import sys
from dataclasses import dataclass, field

import msgspec

from netns_lab.plan import INTERFACE, MESH
from netns_lab.routing import PEERS, Routing
from primed.protocol.catalog import PROTOCOLS

_PLACEHOLDER = re.compile(r"\{(interface|name|address)\}")
_NO_IPV6 = {f"ipv6/conf/{INTERFACE}/disable_ipv6": 1}  # or the kernel's own chatter would count

# What a proactive daemon's manual would have its administrator set.
_ROUTER = {
    "ipv4/ip_forward": 1,
    "ipv6/conf/all/forwarding": 1,
    f"ipv6/conf/{INTERFACE}/accept_dad": 0,
    **{
        f"ipv4/conf/{interface}/{name}": 0
        for interface in ("all", INTERFACE)
        for name in ("send_redirects", "accept_redirects", "rp_filter")
    },
}


@dataclass(frozen=True, slots=True)
class Daemon:
    argv: list[str]  # empty for none
    is_primed: bool = False
    prefix_length: int = MESH.prefixlen
    sysctls: dict[str, int] = field(default_factory=_NO_IPV6.copy)

    def command_for(self, name: str, address: str) -> list[str]:
        values = {"interface": INTERFACE, "name": name, "address": address}
        return [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in self.argv]


def daemon_for(routing: Routing) -> Daemon:
    if routing.argv:
        # With a wider prefix, babeld would be charged the ARP for each host that it cannot reach.
        length = 32 if routing.name in PEERS else MESH.prefixlen
        return Daemon(list(routing.argv), prefix_length=length, sysctls=_ROUTER)
    if routing.parameters is None:
        return Daemon([])
    argv = [sys.executable, "-Pm", "primed.cli.primed", INTERFACE, "--protocol", routing.name]
    defaults = PROTOCOLS[routing.name].defaults
    for name, value in msgspec.structs.asdict(routing.parameters).items():
        if value != getattr(defaults, name):
            argv += ["--set", f"parameters.{name}={json.dumps(value)}"]
    return Daemon(argv, is_primed=True)
