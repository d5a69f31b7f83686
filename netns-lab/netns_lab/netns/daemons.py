"""How to run a routing choice in a node."""

import json
import sys
from dataclasses import dataclass, field

import msgspec

from netns_lab.plan import INTERFACE, MESH
from netns_lab.routing import Routing
from primed.protocol.catalog import PROTOCOLS

_NO_IPV6 = {f"ipv6/conf/{INTERFACE}/disable_ipv6": 1}  # or the kernel's own chatter would count


@dataclass(frozen=True, slots=True)
class Daemon:
    argv: list[str]  # empty for none
    is_primed: bool = False
    prefix_length: int = MESH.prefixlen
    sysctls: dict[str, int] = field(default_factory=_NO_IPV6.copy)


def daemon_for(routing: Routing) -> Daemon:
    if routing.parameters is None:
        return Daemon([])
    argv = [sys.executable, "-Pm", "primed.cli.primed", INTERFACE, "--protocol", routing.name]
    defaults = PROTOCOLS[routing.name].defaults
    for name, value in msgspec.structs.asdict(routing.parameters).items():
        if value != getattr(defaults, name):
            argv += ["--set", f"parameters.{name}={json.dumps(value)}"]
    return Daemon(argv, is_primed=True)
