"""Finding and reading the scenario that a user names."""

import copy
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from netns_lab.errors import UsageError
from netns_lab.plan import Plan
from netns_lab.scenario import schema
from netns_lab.scenario.build import build
from primed import documents
from primed.documents import DocumentError

MAX_SIZE = 4 << 20
_BUILT_IN = Path(__file__).parent.parent / "scenarios"

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def built_in() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load(
    source: Source,
    *,
    seed: int | None = None,
    duration: float | None = None,
    flows: int = 0,
    assignments: Sequence[str] = (),
) -> Plan:
    """`source` is a built-in name, a shape such as `ring:6`, a file, or a scenario's tables."""
    name = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    try:
        table = copy.deepcopy(dict(source)) if isinstance(source, Mapping) else _read(name)
        for assignment in assignments:
            documents.assign(table, assignment)
        table |= {k: v for k, v in {"seed": seed, "duration": duration}.items() if v is not None}
        scenario = _checked(table)
        if flows:
            scenario.random_flows.append(
                documents.convert({"count": flows}, schema.RandomFlows, "--flows")
            )
        return build(Path(name).name.removesuffix(".toml"), scenario)
    except DocumentError as error:
        raise UsageError(f"{name}: {error}") from error


def _read(name: str) -> dict[str, Any]:
    if found := re.fullmatch(r"(line|ring):(\d{1,9})", name, re.IGNORECASE):
        return {"topology": {"kind": found[1], "nodes": int(found[2])}}
    if found := re.fullmatch(r"grid:(\d{1,9})x(\d{1,9})", name, re.IGNORECASE):
        return {"topology": {"kind": "grid", "rows": int(found[1]), "columns": int(found[2])}}
    # A built-in name comes first, so that it means the same in any folder. `./demo` is a file.
    path = _BUILT_IN / f"{name.lower()}.toml" if name.lower() in built_in() else Path(name)
    if not path.exists():
        raise DocumentError(f"no such file, and not one of {', '.join(built_in())}")
    return documents.parse_toml(documents.decode(documents.read_bytes(path, MAX_SIZE)))


def _checked(table: dict[str, Any]) -> schema.Scenario:
    if (version := table.get("format", schema.FORMAT)) != schema.FORMAT:
        raise DocumentError(f"format: this release reads format {schema.FORMAT}, not {version!r}")
    topology = table.get("topology")
    if isinstance(topology, dict) and isinstance(topology.get("kind"), str):
        kinds = [str(kind.__struct_config__.tag) for kind in schema.Topology.__subclasses__()]
        topology["kind"] = documents.choose("topology.kind", topology["kind"], kinds)
    for event in table["event"] if isinstance(table.get("event"), list) else ():
        if isinstance(event, dict) and isinstance(event.get("heal"), str):
            event["heal"] = event["heal"].lower()
    return documents.convert(table, schema.Scenario)
