"""Finding and reading the scenario that a user names."""

import copy
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from netns_lab.errors import UsageError
from netns_lab.scenario import formats, schema
from netns_lab.scenario.build import build
from netns_lab.scenario.formats.contents import UnknownKindError
from netns_lab.scenario.imports import FileError
from netns_lab.scenario.plan import Plan
from primed import documents
from primed.daemon.config import parameter_keys
from primed.documents import DocumentError

MAX_SIZE = 4 << 20
_BUILT_IN = Path(__file__).parent.parent / "scenarios"
_KEYS = frozenset(schema.Scenario.__struct_fields__)

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def built_in() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


_LISTS = {"link", "node", "lan", "flow", "group", "team", "random_flows", "command", "event"}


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
    scenario = resolve(source, seed=seed, duration=duration, flows=flows, assignments=assignments)
    return planned(name, scenario)


def planned(name: str, scenario: schema.Scenario) -> Plan:
    """Build the plan for a scenario that `resolve` has read from `name`."""
    with _naming(name):
        return build(Path(name).name.removesuffix(".toml"), scenario, Path(name).parent)


def resolve(
    source: Source,
    *,
    seed: int | None,
    duration: float | None,
    flows: int,
    assignments: Sequence[str],
    values: Mapping[str, object] | None = None,
) -> schema.Scenario:
    """Read a scenario and apply the options to it, without making any random choice."""
    name = "scenario" if isinstance(source, Mapping) else os.fspath(source)
    with _naming(name):
        table = copy.deepcopy(dict(source)) if isinstance(source, Mapping) else _read(name)
        had = set(table)
        for assignment in assignments:
            documents.assign(table, assignment)
        for key, value in (values or {}).items():
            documents.put(table, key, copy.deepcopy(value))
        for key in _LISTS - had:
            if isinstance(table.get(key), dict):
                raise DocumentError(f"{key}: the scenario has no such entry to change")
        table |= {k: v for k, v in {"seed": seed, "duration": duration}.items() if v is not None}
        scenario = _checked(table)
        if flows:
            scenario.random_flows.append(
                documents.convert({"count": flows}, schema.RandomFlows, "--flows")
            )
        return scenario


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except DocumentError as error:
        if isinstance(error, FileError) and error.path == Path(name):
            raise UsageError(str(error)) from error
        raise UsageError(f"{name}: {error}") from error


def _read(name: str) -> dict[str, Any]:
    if found := re.fullmatch(r"(line|ring):(\d{1,9})", name, re.IGNORECASE):
        return {"topology": {"kind": found[1], "nodes": int(found[2])}}
    if found := re.fullmatch(r"grid:(\d{1,9})x(\d{1,9})", name, re.IGNORECASE):
        return {"topology": {"kind": "grid", "rows": int(found[1]), "columns": int(found[2])}}
    # A built-in name comes first, so that it means the same in any folder. `./demo` is a file.
    path = _BUILT_IN / f"{name.lower()}.toml" if name.lower() in built_in() else Path(name)
    if not path.exists():
        if shape := re.match(r"(line|ring|grid)(:.*|[\s=\dx]*)$", name, re.IGNORECASE):
            kind = shape[1].lower()
            form, example = ("RxC", "3x4") if kind == "grid" else ("N", "5")
            raise DocumentError(f"write a {kind} as {kind}:{form}, such as {kind}:{example}")
        raise DocumentError(f"no such file, and not one of {', '.join(built_in())}")
    text = formats.text_of(path)
    if not text.strip():
        raise DocumentError("it is empty")
    if formats.reader_for(text) or ".json" in path.name.lower():
        return {"topology": {"kind": "file", "path": path.name}}
    try:
        if len(text) > MAX_SIZE:
            raise DocumentError(f"it is larger than a scenario's limit of {MAX_SIZE >> 20} MiB")
        table = documents.parse_toml(text)
    except DocumentError as error:
        if _is_meant_as_a_scenario(path, text):
            raise
        raise UnknownKindError from error
    if table and not _is_meant_as_a_scenario(path, text) and _KEYS.isdisjoint(table):
        raise UnknownKindError
    return table


def _is_meant_as_a_scenario(path: Path, text: str) -> bool:
    keys = "|".join(_KEYS)
    line = rf"^[ \t]*+(\[++[ \t]*+({keys})[ \t]*+(\]|\.|$)|({keys})(\.\w+)?[ \t]*+=)"
    return ".toml" in path.name.lower() or bool(re.search(line, text[:MAX_SIZE], re.I | re.M))


def _checked(table: dict[str, Any]) -> schema.Scenario:
    if (version := table.get("format", schema.FORMAT)) != schema.FORMAT:
        raise DocumentError(f"format: this release reads format {schema.FORMAT}, not {version!r}")
    _choose_kind(table, "topology", "kind", schema.Topology)
    _choose_kind(table, "movement", "model", schema.Movement)
    if isinstance(table.get("radio"), str):
        table["radio"] = documents.choose("radio", table["radio"], (*schema.RADIOS, "none"))
    for event in _tables(table, "event"):
        if isinstance(event.get("heal"), str):
            event["heal"] = event["heal"].lower()
    return documents.convert(table, schema.Scenario, other_keys=parameter_keys())


def _choose_kind(table: dict[str, Any], key: str, tag: str, base: type[schema.Table]) -> None:
    kinds = [str(kind.__struct_config__.tag) for kind in base.__subclasses__()]
    for entry in _tables(table, key):
        if isinstance(entry.get(tag), str):
            entry[tag] = documents.choose(f"{key}.{tag}", entry[tag].replace("_", "-"), kinds)


def _tables(table: dict[str, Any], key: str) -> list[dict[str, Any]]:
    value = table.get(key)
    return [v for v in (value if isinstance(value, list) else [value]) if isinstance(v, dict)]
