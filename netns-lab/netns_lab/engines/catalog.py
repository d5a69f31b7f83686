"""The engines that can run a plan. A new one is a module and a line here."""

from collections.abc import Callable

from netns_lab.engines.memory import engine as memory
from netns_lab.engines.netns import engine as netns
from netns_lab.engines.ns3 import engine as ns3
from netns_lab.engines.options import Options
from netns_lab.engines.recording import Recording
from netns_lab.engines.routing import Routing
from netns_lab.errors import UsageError
from netns_lab.scenario.plan import Plan, Run
from primed.protocol.catalog import PROTOCOLS

ENGINES: dict[str, Callable[[Plan, Routing, Options], Recording]] = {
    "netns": netns.run,
    "memory": memory.run,
    "ns3": ns3.run,
}


def check_engine(engine: str, plan: Plan, routing: Routing, options: Options) -> None:
    """Raise a usage error if the engine cannot do everything that the run asks for."""
    needs = {
        routing.name: routing.argv,
        "a scenario with commands": any(isinstance(step, Run) for _, step in plan.steps),
        "--pcap": options.pcap,
    }
    for what, needed in needs.items():
        if needed and engine != "netns":
            raise UsageError(f"{what} needs --engine netns")
    prefixes = any(each.announce or each.reach for each in plan.settings.values())
    if (
        prefixes
        and routing.parameters is not None
        and not PROTOCOLS[routing.protocol].carries_prefixes
    ):
        raise UsageError(f"{routing.protocol} carries no prefixes")
    if plan.radio and engine == "memory":
        raise UsageError(
            f"the memory engine has no airtime, so the {plan.radio} radio needs --engine ns3 or"
            " netns; or give --set radio=none"
        )
    if routing.native and engine != "ns3":
        raise UsageError(f"{routing.name} needs --engine ns3")
    if engine == "ns3" and (unsupported := next(ns3.unsupported(plan), None)):
        raise UsageError(f"the ns3 engine does not take {unsupported}")
