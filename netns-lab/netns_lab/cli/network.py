"""The commands `up`, `exec`, `link` and `down`, for a network that stays up between them."""

import argparse
import os
import signal
from argparse import Namespace
from contextlib import closing
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from tabulate import tabulate

from netns_lab.cli import arguments as shared
from netns_lab.engines.netns.common import tools
from netns_lab.engines.netns.testbed import detached, process
from netns_lab.engines.netns.testbed.links import LinkControl
from netns_lab.engines.netns.testbed.mesh import Mesh
from netns_lab.errors import UsageError
from netns_lab.report.summary import printable
from netns_lab.scenario.plan import INTERFACE, Quality

_QUALITIES = [field.name for field in fields(Quality)]


def add_commands(commands: Any) -> None:
    parsers = {action: shared.command(commands, action) for action in (up, exec_, link, down)}
    for parser in parsers.values():
        parser.add_argument("--name", default="default", help="to keep several networks apart")
    shared.add_scenario(parsers[up])
    shared.add_routing(parsers[up])
    parsers[exec_].add_argument("node", metavar="NODE")
    parsers[exec_].add_argument("argv", nargs=argparse.REMAINDER, metavar="COMMAND")
    add = parsers[link].add_argument
    add("ends", nargs="*", metavar="A B [cut|heal]")
    add("--interface", default=INTERFACE, metavar="NAME", help="at both ends; by default wlan0")
    add("--one-way", action="store_true", help="only from A to B")
    for name in _QUALITIES:
        add(f"--{name.replace('_', '-')}", type=float, metavar="X")


def up(arguments: Namespace) -> None:
    """start a scenario's network and daemons, and leave them running"""
    plan = shared.plan_of(arguments)
    routing = shared.routing_of(arguments, plan)
    with detached.claim(arguments.name) as listener:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        arguments.out = arguments.out or state / "netns-lab" / arguments.name
        options = replace(shared.options_of(arguments), out=arguments.out / "nodes")
        with Mesh(plan, routing, options) as mesh:
            rows = [(node.name, node.address) for node in mesh.all_nodes]
            print(printable(tabulate(rows, ("node", "address"), "plain", disable_numparse=True)))
            flag = "" if arguments.name == "default" else f" --name {arguments.name}"
            print(f"Logs are in {options.out}. End it with `netns-lab down{flag}`.", flush=True)
            mesh.supervisor.detach(listener)


def exec_(arguments: Namespace) -> None:
    """run a command, or a shell, in a node"""
    with closing(detached.attach(arguments.name)) as supervisor:
        node = LinkControl(supervisor, *supervisor.describe()[:2]).number(arguments.node)
        reply, descriptors = supervisor.ask("open_namespaces", node=node)
    entries = []
    for kind, descriptor in zip(reply["kinds"], descriptors, strict=True):
        os.set_inheritable(descriptor, True)
        entries.append(f"--{kind}=/proc/self/fd/{descriptor}")
    argv = arguments.argv[1:] if arguments.argv[:1] == ["--"] else arguments.argv
    argv = argv or [os.environ.get("SHELL", "sh")]
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and that would be inherited
    in_folder = ["sh", "-c", 'cd "$0" 2>/dev/null; exec "$@"', str(Path.cwd())]
    command = ["nsenter", "--preserve-credentials", *entries, "--", *in_folder, *argv]
    os.execve(tools.find("nsenter"), command, process.environment())


def link(arguments: Namespace) -> None:
    """cut, heal, make or change a link; with no arguments, list them"""
    quality = {k: v for k in _QUALITIES if (v := getattr(arguments, k)) is not None}
    with closing(detached.attach(arguments.name)) as supervisor:
        nodes, ports, links = supervisor.describe()
        control = LinkControl(supervisor, nodes, ports)
        which = {"one_way": arguments.one_way, "interface": arguments.interface}
        match arguments.ends:
            case [] if not quality:
                ends = [
                    nodes[n] if name == INTERFACE else f"{nodes[n]} {name}" for n, name in ports
                ]
                rows = [(ends[a], ends[b], *asdict(links[a, b]).values()) for a, b in sorted(links)]
                headings = ("from", "to", *_QUALITIES)
                print(
                    printable(
                        tabulate(rows, headings, "plain", disable_numparse=True, missingval="-")
                    )
                )
            case [a, b]:
                control.link(a, b, **which, **quality)
            case [a, b, "cut" | "down"] if not quality:
                control.cut(a, b, **which)
            case [a, b, "heal" | "up"] if not quality:
                control.heal(a, b, **which)
            case _:
                raise UsageError("expected `link A B cut`, `link A B heal` or `link A B --loss X`")


def down(arguments: Namespace) -> None:
    """end a network, and everything that runs in it"""
    detached.end(arguments.name)
