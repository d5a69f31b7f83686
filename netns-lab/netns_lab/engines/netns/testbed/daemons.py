"""How to run a routing choice in a node."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from netns_lab.engines import protocol_inputs, recipes
from netns_lab.engines.netns.testbed.templates import Launch, launch_of
from netns_lab.engines.routing import Routing
from netns_lab.errors import UsageError
from netns_lab.scenario.plan import INTERFACE, MESHES, Plan, Settings
from primed.protocol.catalog import PROTOCOLS

# What a proactive daemon's manual would have its administrator set, on each interface.
_ROUTER = {
    "ipv4/ip_forward": 1,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/conf/{}/accept_dad": 0,
    **{
        f"ipv4/conf/{interface}/{name}": 0
        for interface in ("all", "{}")
        for name in ("send_redirects", "accept_redirects", "rp_filter")
    },
}


@dataclass(frozen=True, slots=True)
class Daemon:
    argv: list[str]  # empty for none
    is_primed: bool = False
    host_prefixes: bool = False
    sysctls: dict[str, int] = field(default_factory=dict)
    positions: list[str] = field(default_factory=list)  # each node's `position` setting, if any
    folder: Path = Path()  # of its templates

    def launch_for(self, plan: Plan, node: int) -> Launch:
        if node >= len(plan.nodes) or not self.argv:
            return Launch([], {})
        if not self.is_primed:
            return launch_of(self.argv, self.folder, plan, node)
        position = [f"--set=position={self.positions[node]}"] if self.positions else []
        return Launch([[*self.argv, *position, *_own_arguments(plan, node)]], {})


def daemon_for(routing: Routing, plan: Plan, *, moving: bool) -> Daemon:
    """Describe the daemon to run. If `moving`, nodes get their positions from a mock gpsd."""
    if routing.native:
        raise UsageError(f"{routing.name} needs --engine ns3")
    if recipe := recipes.RECIPES.get(routing.name):
        if missing := set(plan.versions) - set(recipe.versions):
            raise UsageError(f"{routing.name} does not route IPv{min(missing)}")
        return Daemon(
            list(routing.argv), False, recipe.host_prefixes, _ROUTER, folder=recipes.FOLDER
        )
    if routing.argv:
        return Daemon(list(routing.argv), sysctls=_ROUTER)
    routing = protocol_inputs.with_parameters(routing, plan, (MESHES[v] for v in plan.versions))
    if routing.parameters is None:
        return Daemon([])
    program = ["primed.cli.primed"]
    if plan.radio:
        program = ["netns_lab.engines.netns.primed_on_radio", plan.radio, str(plan.radio_feedback)]
    argv = [sys.executable, "-Pm", *program, INTERFACE, "--protocol", routing.name]
    defaults = PROTOCOLS[routing.name].defaults
    for name, value in msgspec.structs.asdict(routing.parameters).items():
        if value != getattr(defaults, name):
            argv += ["--set", f"parameters.{name}={json.dumps(value)}"]
    starts = (
        protocol_inputs.fix_at(track, 0) for track in protocol_inputs.tracks_for(routing, plan)
    )
    positions = ["gpsd" if moving else f"{fix.latitude},{fix.longitude}" for fix in starts]
    return Daemon(argv, is_primed=True, positions=positions)


def _own_arguments(plan: Plan, node: int) -> Iterator[str]:
    settings = plan.settings.get(node, Settings())
    yield from plan.mesh_interfaces[node][1:]
    yield from (f"--announce={prefix}" for prefix in settings.announce)
    yield from (f"--reach={prefix}" for prefix in settings.reach)
    yield from (f"--set=costs.{name}={cost}" for name, cost in settings.costs.items())
    if settings.joins:
        yield f"--set=joins={','.join(settings.joins)}"
