"""Another daemon's command lines and configuration files, filled in with one node's values."""

import re
from collections.abc import Iterator, Sequence
from ipaddress import ip_network
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from netns_lab.errors import UsageError
from netns_lab.scenario.plan import INTERFACE, MESHES, Plan, Settings, address_of
from primed import documents
from primed.documents import DocumentError

MAX_SIZE = 100_000  # bytes of a template, and of what it gives

_PLACEHOLDER = re.compile(r"\{(interface|name|address|file:[^}]+)\}")
_PLAIN = re.compile(r"[\w.:/@+-]*")
_TWO_PROGRAMS = "&"


class Launch(NamedTuple):
    """What to start in a node."""

    programs: list[list[str]]  # in order. The last is the routing daemon itself
    files: dict[str, str]  # each one's text, by its path in the node


def programs_in(argv: Sequence[str]) -> list[list[str]]:
    return [list(words) for is_mark, words in groupby(argv, _TWO_PROGRAMS.__eq__) if not is_mark]


def launch_of(argv: Sequence[str], folder: Path, plan: Plan, node: int) -> Launch:
    """A template's path is taken from `folder`, unless it is absolute."""
    values, paths = _values(plan, node), dict[str, str]()

    def replace(found: re.Match[str]) -> str:
        if (name := found[1].removeprefix("file:")) == found[1]:
            return str(values[name])
        return paths.setdefault(name, f"/run/{len(paths)}-{Path(name).name}")

    def words(program: list[str]) -> Iterator[str]:
        for word in program:
            yield from (
                values["interfaces"]
                if word == "{interfaces}"
                else [_PLACEHOLDER.sub(replace, word)]
            )

    programs = [list(words(program)) for program in programs_in(argv)]
    return Launch(programs, {path: _filled(folder / name, values) for name, path in paths.items()})


def _values(plan: Plan, node: int) -> dict[str, Any]:
    first, settings = plan.versions[0], plan.settings.get(node, Settings())
    addresses = [address_of(node, version) for version in plan.versions]
    return {
        "name": plan.nodes[node],
        "number": node,
        "router_id": address_of(node, 4),
        "interface": INTERFACE,
        "interfaces": plan.mesh_interfaces[node],
        "versions": list(plan.versions),
        "address": addresses[0],
        "addresses": addresses,
        "own_prefixes": list(map(ip_network, addresses)),
        "mesh_prefixes": [MESHES[version] for version in plan.versions],
        "others": [address_of(other, first) for other in range(len(plan.nodes)) if other != node],
        "announce": list(settings.announce),
        "reach": list(settings.reach),
    }


def _filled(path: Path, values: dict[str, Any]) -> str:
    import jinja2.sandbox

    environment = jinja2.sandbox.SandboxedEnvironment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    if not _PLAIN.fullmatch(values["name"]):  # it could end a line or a string of the file's own
        why = f"the name {values['name']!r} has characters that are not safe there; use `number`"
        values = values | {"name": jinja2.StrictUndefined(why)}
    text = ""
    try:
        source = documents.decode(documents.read_bytes(path, MAX_SIZE))
        for part in environment.from_string(source).generate(values):
            if len(text := text + part) > MAX_SIZE:
                raise DocumentError(f"it gives more than the limit of {MAX_SIZE:,} bytes")
    except jinja2.TemplateSyntaxError as error:
        raise UsageError(f"{path}: line {error.lineno}: {error.message}") from error
    except (
        DocumentError,
        jinja2.TemplateError,
        ArithmeticError,
        TypeError,
        RecursionError,
    ) as error:
        raise UsageError(f"{path}: {error}") from error
    return text
