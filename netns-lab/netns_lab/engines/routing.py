"""What routes in a run: one of primed's protocols, another daemon, or nothing."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from netns_lab.engines.recipes import RECIPES
from netns_lab.errors import UsageError
from netns_lab.scenario import schema
from primed import documents
from primed.daemon.config import parameters_of
from primed.documents import DocumentError
from primed.protocol.catalog import PROTOCOLS

SETTLE = 2.0  # seconds for members to join before traffic starts

NATIVE = ("aodv", "aodv-nohello", "olsr")  # ns-3's own


@dataclass(frozen=True, slots=True)
class Routing:
    name: str
    parameters: msgspec.Struct | None = None  # set if it is one of primed's
    argv: tuple[str, ...] = ()  # set if it is another daemon
    native: str = ""  # set if one of ns-3's carries the unicast

    @property
    def protocol(self) -> str:
        """The name of primed's protocol. It is meaningful only if `parameters` is set."""
        return self.name.rpartition("+")[2]


def names() -> list[str]:
    return [*PROTOCOLS, *RECIPES, *NATIVE, *(f"{name}+odmrp" for name in NATIVE), "none"]


def one_of(what: str, name: str, choices: Sequence[str]) -> str:
    """Return the name in lower case, or raise a usage error that lists the choices."""
    try:
        return documents.choose(what, name, choices)
    except DocumentError as error:
        raise UsageError(str(error)) from error


def choose(name: str, parameters: dict[str, Any]) -> Routing:
    name = one_of("protocol", name, names())
    native, _, ours = name.rpartition("+")
    if ours in PROTOCOLS:
        try:
            chosen = parameters_of(ours, parameters, documents.keys_of(schema.Scenario))
            return Routing(name, chosen, native=native)
        except DocumentError as error:
            raise UsageError(f"for {ours}, {error}") from error
    argv = RECIPES[name].argv if name in RECIPES else ()
    return Routing(name, argv=argv, native=name if name in NATIVE else "")


def command(line: str | Sequence[str]) -> Routing:
    """A string is split into words as a shell would, but no shell runs it."""
    try:
        argv = tuple(shlex.split(line) if isinstance(line, str) else line)
    except ValueError as error:
        raise UsageError(f"the daemon's command line: {error}") from error
    if not set(argv) - {"&"}:
        raise UsageError("the daemon's command line is empty")
    return Routing(" ".join(argv), argv=argv)
