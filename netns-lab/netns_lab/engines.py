"""The engines that can run a plan. A new one is a module and a line here."""

from collections.abc import Callable

from netns_lab.memory import engine as memory
from netns_lab.netns import engine as netns
from netns_lab.options import Options
from netns_lab.plan import Plan
from netns_lab.recording import Recording
from netns_lab.routing import Routing

ENGINES: dict[str, Callable[[Plan, Routing, Options], Recording]] = {
    "netns": netns.run,
    "memory": memory.run,
}
