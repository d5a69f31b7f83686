"""A running network of namespaces, for tests and for the engine alike."""

import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from netns_lab import routing as routings
from netns_lab.errors import UsageError
from netns_lab.netns import tools
from netns_lab.netns.client import Owner
from netns_lab.netns.daemons import daemon_for
from netns_lab.netns.node import Node
from netns_lab.options import Options
from netns_lab.plan import Plan, Quality
from netns_lab.routing import Routing
from netns_lab.scenario import schema, topology
from netns_lab.scenario.load import Source, load
from netns_lab.scenario.names import Names
from primed import documents
from primed.documents import DocumentError

MAX_NODES = 1000  # a bridge has 1,023 ports


class Mesh:
    """The nodes and links of a scenario, with a daemon ready in each node.

    The scenario's traffic and events are not played: what happens is up to the caller.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        protocol: str = "prime",
        seed: int | None = None,
        logs: str | os.PathLike[str] | None = None,
        start: bool = True,
    ) -> None:
        plan = load(scenario, seed=seed)
        options = Options(out=Path(logs) if logs else None)
        self._open(plan, routings.choose(protocol, plan.parameters), options, start=start)

    @classmethod
    def for_plan(cls, plan: Plan, routing: Routing, options: Options) -> Self:
        mesh = cls.__new__(cls)
        mesh._open(plan, routing, options, start=True)
        return mesh

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, name: int | str) -> Node:
        return self.nodes[self._number(name)]

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __len__(self) -> int:
        return len(self.nodes)

    def cut(self, a: int | str, b: int | str, *, one_way: bool = False) -> None:
        """Silence a link. Neither end is told."""
        pairs = self._pairs(a, b, one_way)
        if not any(pair in self._qualities for pair in pairs):
            raise UsageError(f"there is no link between {a} and {b}")
        self.keeper.set_links(dict.fromkeys(pairs))

    def heal(self, a: int | str, b: int | str) -> None:
        """Bring a link back as it was."""
        pairs = [pair for pair in self._pairs(a, b, False) if pair in self._qualities]
        if not pairs:
            raise UsageError(f"there was no link between {a} and {b}")
        self.keeper.set_links({pair: self._qualities[pair] for pair in pairs})

    def link(self, a: int | str, b: int | str, *, one_way: bool = False, **quality: Any) -> None:
        """Make a link, or change one: `loss`, `unicast_loss`, `delay_ms` and so on."""
        try:
            impairment = documents.convert(quality, schema.Impairment)
        except DocumentError as error:
            raise UsageError(str(error)) from error
        changes = {
            pair: topology.impaired(self._qualities.get(pair, Quality()), impairment)
            for pair in self._pairs(a, b, one_way)
        }
        self.keeper.set_links(dict(changes))
        self._qualities |= changes

    def close(self) -> None:
        """End every process in the mesh, and with them its namespaces."""
        self.keeper.close()
        for node in self.nodes:
            node.close()

    def _open(self, plan: Plan, routing: Routing, options: Options, *, start: bool) -> None:
        daemon = daemon_for(routing)
        _check_machine(plan)
        self._names = Names(plan.nodes)
        self._qualities = dict(plan.links)
        logs = [_log(options.out, number, name) for number, name in enumerate(plan.nodes)]
        self.keeper = Owner(plan.nodes, daemon.prefix_length, daemon.sysctls)
        self.nodes = [
            Node(self.keeper, number, name, daemon, logs[number])
            for number, name in enumerate(plan.nodes)
        ]
        try:
            self.keeper.set_links(dict(plan.links))
            if start and daemon.argv:
                self._start_daemons(options)
        except BaseException:
            self.close()
            raise

    def _start_daemons(self, options: Options) -> None:
        """A few at a time, so that the first failure shows at once and the machine stays usable."""
        ahead = 2 * len(os.sched_getaffinity(0))
        with options.progress.stage(f"starting {len(self)} daemons", len(self)) as reached:
            for node in self.nodes[:ahead]:
                node.start(wait=False)
            for number, node in enumerate(self.nodes):
                node.wait_until_ready()
                reached(number + 1)
                if number + ahead < len(self):
                    self.nodes[number + ahead].start(wait=False)

    def _number(self, name: int | str) -> int:
        try:
            return self._names.find(name, "mesh")
        except DocumentError as error:
            raise UsageError(str(error)) from error

    def _pairs(self, a: int | str, b: int | str, one_way: bool) -> list[tuple[int, int]]:
        pair = self._number(a), self._number(b)
        if pair[0] == pair[1]:
            raise UsageError(f"both ends are node {a}")
        return [pair] if one_way else [pair, pair[::-1]]


def _log(folder: Path | None, number: int, name: str) -> Path | None:
    """A name that is not safe as a file's is replaced by the node's number."""
    if folder is None:
        return None
    folder.mkdir(parents=True, exist_ok=True)
    safe = re.fullmatch(r"[A-Za-z0-9][\w.-]{0,60}", name)
    path = folder / (f"{name}.log" if safe else f"_{number}.log")
    path.write_bytes(b"")
    return path


def _check_machine(plan: Plan) -> None:
    for tool in ("ip", "nft"):
        tools.find(tool)
    if len(plan.nodes) > MAX_NODES:
        raise UsageError(f"the netns engine takes up to {MAX_NODES} nodes; use --engine memory")
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
