"""The `bench` command."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from tabulate import tabulate

from netns_lab import runs
from netns_lab.analysis import files
from netns_lab.bench import ablation, rows, speed
from netns_lab.bench.rows import Row
from netns_lab.bench.table import Table
from netns_lab.cli import arguments as shared
from netns_lab.engines import routing
from netns_lab.engines.options import Options
from netns_lab.errors import UsageError
from netns_lab.progress import Progress
from netns_lab.report.summary import printable

_NAMES = [
    *(row.name for row in (*rows.ROWS, *rows.PREFIX_ROWS)),
    "community",
    "sparse",
    *speed.ROWS,
]


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, bench)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"all by default: {', '.join(_NAMES)}")
    add("--network", type=Path, action="append", default=[], metavar="FILE", help="for community")
    add("--seed", type=int, default=1, metavar="N", help="the first")
    add("--seeds", type=int, default=3, metavar="N", help="how many: 3")
    add("--peers", metavar="A,B", help="only these of each row's peers; `none` for prime alone")
    add("--ablation", action="store_true", help="compare prime's own parts, in virtual time")
    add("--out", type=Path, metavar="DIR", help="keep the figures, and each run's results")
    shared.add_json(parser)


def bench(arguments: Namespace) -> None:
    """measure prime beside babeld, flooding and the published PRIME"""
    if unknown := set(arguments.rows) - set(_NAMES):
        raise UsageError(f"no row {min(unknown)}; choose from {', '.join(_NAMES)}")
    if "community" in arguments.rows and not arguments.network:
        raise UsageError("the community row needs a topology file: give --network FILE")
    if "sparse" in arguments.rows and not arguments.ablation:
        raise UsageError("the sparse row is only for --ablation")
    seeds, wanted = shared.seeds_of(arguments, arguments.seed), arguments.rows or _NAMES
    peers = (arguments.peers or ",".join(routing.names())).split(",")
    peers = [routing.choose(name, {}).name for name in peers]
    chosen = [row for row in rows.ROWS if row.name in wanted]
    chosen += [rows.community(path) for path in arguments.network if "community" in wanted]
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)

    table = Table()
    try:
        if arguments.ablation:
            chosen += [rows.SPARSE] if "sparse" in wanted else []
            table = ablation.run([row for row in chosen if row.name != "idle"], seeds, Progress())
        else:
            for row in [*chosen, *(row for row in rows.PREFIX_ROWS if row.name in wanted)]:
                for seed in seeds if row.uses_seed else seeds[:1]:
                    _run_row(row, seed, peers, table, arguments.out)
            for name in filter(wanted.__contains__, speed.ROWS):
                print(name, file=sys.stderr)
                for sample in speed.ROWS[name]():
                    table.add(name, *sample)
    finally:  # show what was measured even after an interruption, since it took long
        _show(table, arguments)


def _run_row(row: Row, seed: int, peers: list[str], table: Table, out: Path | None) -> None:
    plan = row.plan(seed)
    for name in ["prime", *(peer for peer in row.peers if peer in peers)]:
        run = f"{row.name}, {name}, seed {seed}"
        print(run, file=sys.stderr)
        results = runs.run(plan, routing.choose(name, {}), "netns", Options(), None)
        if out:
            files.write_json(out / f"{row.name.replace(' ', '-')}-{name}-seed{seed}.json", results)
        table.warnings += [f"{run}: {warning}" for warning in results["warnings"]]
        for title, form, measure, of_groups in row.figures:
            if not (of_groups and name in routing.PEERS):
                table.add(row.name, title, form, name, measure(results, plan))


def _show(table: Table, arguments: Namespace) -> None:
    if arguments.out:
        files.write_json(arguments.out / "bench.json", table.as_json())
    cells = table.cells(margins=not arguments.ablation)
    if arguments.json:
        print(json.dumps(table.as_json(), indent=2))
    elif len(cells) > 1:
        lines = list(zip(*cells, strict=True)) if arguments.ablation else cells
        print(printable(tabulate(lines[1:], lines[0], "github", disable_numparse=True)))
        for warning in table.warnings:
            print(printable(f"warning: {warning}"))
