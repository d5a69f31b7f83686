"""The jobs of a sweep. Each holds all that it needs, so another machine can run it."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from netns_lab.engines import routing
from netns_lab.errors import UsageError
from netns_lab.scenario import formats, load, schema
from netns_lab.scenario.plan import Plan
from primed import __version__, documents
from primed.documents import DocumentError

MAX_RUNS = 100_000

Axes: TypeAlias = dict[str, list[Any]]


class Job(msgspec.Struct, frozen=True):
    name: str
    scenario: schema.Scenario
    topology_file: str | None  # its text
    protocol: str
    engine: str
    warmup: float | None
    values: dict[str, Any]  # of the keys that vary

    @property
    def key(self) -> str:
        """A hash of all that decides the run's outcome but the code. It names the saved result."""
        facts = (__version__, msgspec.structs.replace(self, values={}))
        return hashlib.sha256(msgspec.json.encode(facts, order="sorted")).hexdigest()[:20]

    @property
    def label(self) -> str:
        values = [f"{key}={value}" for key, value in self.values.items()]
        return ", ".join([*values, self.protocol, f"seed {self.scenario.seed}"])


def axes_of(given: Sequence[str]) -> Axes:
    """Parse the values of `--vary`, each of the form `KEY=A,B,C`."""
    axes: Axes = {}
    for text in given:
        key, _, listed = (part.strip() for part in text.partition("="))
        try:
            values = documents.parse_toml(f"values = [{listed}]")["values"]
            json.dumps(values, allow_nan=False)  # rejects TOML dates, which we then take as text
        except (DocumentError, TypeError, ValueError):
            values = documents.listed(listed)
        if not (key and values):
            raise UsageError(f"--vary: {text!r} is not KEY=A,B,C")
        key = ".".join(documents.as_key(part.strip()) for part in key.split("."))
        if key in axes or key == "seed":
            raise UsageError(f"--vary: {key} varies already")
        axes[key] = [value for i, value in enumerate(values) if value not in values[:i]]
    return axes


def jobs(
    source: str,
    resolve: Callable[[dict[str, Any]], schema.Scenario],
    axes: Axes,
    protocols: Sequence[str],
    seeds: range,
    *,
    engine: str,
    warmup: float | None,
) -> list[Job]:
    """List the jobs seed by seed, so that an unfinished sweep has a result at every point."""
    if (count := math.prod(map(len, (*axes.values(), protocols, seeds)))) > MAX_RUNS:
        raise UsageError(f"that is {count:,} runs, and the limit is {MAX_RUNS:,}")
    points = []
    for chosen in product(*axes.values()):
        values = dict(zip(axes, chosen, strict=True))
        scenario = resolve(values)
        names = dict.fromkeys(routing.choose(name, scenario.parameters).name for name in protocols)
        text = _topology_file(scenario, Path(source).parent)
        points += [(scenario, text, name, values) for name in names]
    name = Path(source).name.removesuffix(".toml")
    return [
        Job(
            name,
            msgspec.structs.replace(scenario, seed=seed),
            text,
            protocol,
            engine,
            warmup,
            values,
        )
        for seed in seeds
        for scenario, text, protocol, values in points
    ]


def first_plan(jobs: Sequence[Job], source: str) -> Plan:
    """Return the first plan that can be built. A large plan takes minutes, so we stop at one."""
    errors = []
    for job in jobs:
        try:
            return load.planned(source, job.scenario)
        except UsageError as error:
            errors.append(error)
    raise errors[0]


def _topology_file(scenario: schema.Scenario, folder: Path) -> str | None:
    if not isinstance(scenario.topology, schema.Imported):
        return None
    try:
        return formats.text_of(folder / scenario.topology.path)
    except DocumentError as error:
        raise UsageError(f"{folder / scenario.topology.path}: {error}") from error
