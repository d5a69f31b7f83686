"""The `bench` command."""

import json
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from tabulate import tabulate

from netns_lab.analysis import files
from netns_lab.bench import ablation, jobs, radio_rows, rows, speed
from netns_lab.bench.rows import Row
from netns_lab.bench.table import Table
from netns_lab.cli import arguments as shared
from netns_lab.engines import routing
from netns_lab.engines.recipes import RECIPES
from netns_lab.errors import UsageError
from netns_lab.progress import Progress
from netns_lab.report.summary import printable
from netns_lab.scenario.schema import RADIOS

_NAMES = [
    *(row.name for row in (*rows.ROWS, *rows.PREFIX_ROWS)),
    "community",
    "sparse",
    *speed.ROWS,
]
_ROWS_HELP = f"by default {', '.join(_NAMES)}; or with --radio, {', '.join(radio_rows.NAMES)}"


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, bench)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=_ROWS_HELP)
    add("--radio", metavar="A,B", help=f"run the radio rows on these: {', '.join(RADIOS)}")
    add("--engine", choices=radio_rows.ROWS, type=str.lower, help="only its radio rows")
    add("--network", type=Path, action="append", default=[], metavar="FILE", help="for community")
    add("--seed", type=int, default=1, metavar="N", help="the first")
    add("--seeds", type=int, default=3, metavar="N", help="how many: 3")
    add("--peers", metavar="A,B", help="only these of each row's peers; `none` for prime alone")
    add("--ablation", action="store_true", help="compare prime's own parts, in virtual time")
    add("--out", type=Path, metavar="DIR", help="keep the figures, and each run's results")
    shared.add_json(parser)


def bench(arguments: Namespace) -> None:
    """measure prime beside babeld, flooding and the published PRIME"""
    if unknown := set(arguments.rows) - set(known := [*_NAMES, *radio_rows.NAMES]):
        raise UsageError(f"no row {min(unknown)}; choose from {', '.join(known)}")
    if "community" in arguments.rows and not arguments.network:
        raise UsageError("the community row needs a topology file: give --network FILE")
    if "sparse" in arguments.rows and not arguments.ablation:
        raise UsageError("the sparse row is only for --ablation")
    seeds = shared.seeds_of(arguments, arguments.seed)
    wanted = arguments.rows or (radio_rows.NAMES if arguments.radio else _NAMES)
    on_radios = _radio_rows(arguments, wanted)
    peers = [*routing.names(), jobs.FIXED_ROUTES]
    if arguments.peers:
        peers = [routing.one_of("protocol", name, peers) for name in arguments.peers.split(",")]
    chosen = [row for row in rows.ROWS if row.name in wanted]
    chosen += [rows.community(path) for path in arguments.network if "community" in wanted]
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)

    table = Table()
    try:
        if arguments.ablation:
            chosen += [rows.SPARSE] if "sparse" in wanted else []
            chosen += [row for row, _ in on_radios]
            table = ablation.run([row for row in chosen if row.name != "idle"], seeds, Progress())
        else:
            for row in [*chosen, *(row for row in rows.PREFIX_ROWS if row.name in wanted)]:
                _run_row(row, "netns", seeds, peers, table, arguments.out)
            for row, engine in on_radios:
                _run_row(row, engine, seeds, peers, table, arguments.out)
            for name in filter(wanted.__contains__, speed.ROWS):
                print(name, file=sys.stderr)
                for sample in speed.ROWS[name]():
                    table.add(name, *sample)
    finally:  # show what was measured even after an interruption, since it took long
        _show(table, arguments)


def _radio_rows(arguments: Namespace, wanted: list[str]) -> list[tuple[Row, str]]:
    """Return the radio rows that are wanted, each on a radio and with its engine."""
    if (others := set(wanted) - set(radio_rows.NAMES)) and (arguments.radio or arguments.engine):
        raise UsageError(f"--radio and --engine are for the radio rows, not for {min(others)}")
    radios = [
        routing.one_of("--radio", name, RADIOS) for name in (arguments.radio or "pi").split(",")
    ]
    chosen = [
        (radio_rows.on(row, radio, engine), engine)
        for engine, its_rows in radio_rows.ROWS.items()
        for row in its_rows
        for radio in dict.fromkeys(radios)
        if row.name in wanted and arguments.engine in (None, engine)
    ]
    if chosen and arguments.ablation:
        chosen = [(row, engine) for row, engine in chosen if engine == "ns3"]
        if not chosen:
            raise UsageError("--ablation runs in virtual time, so not with real daemons")
    if arguments.engine and not chosen:
        raise UsageError(f"none of those rows runs on {arguments.engine}")
    return chosen


def _run_row(
    row: Row, engine: str, seeds: range, peers: list[str], table: Table, out: Path | None
) -> None:
    names = ["prime", *(peer for peer in row.peers if peer in peers)]
    plans = map(row.plan, seeds if row.uses_seed else seeds[:1])
    planned = [jobs.Job(plan, name, engine) for plan in plans for name in names]
    done = jobs.run_all(planned)
    for plan, name, _ in planned:
        run = f"{row.name}, {name}, seed {plan.seed}"
        print(run, file=sys.stderr)
        results = next(done)
        if out:
            stem = re.sub(",? ", "-", row.name)
            files.write_json(out / f"{stem}-{name}-seed{plan.seed}.json", results)
        table.warnings += [f"{run}: {warning}" for warning in results["warnings"]]
        for title, form, measure, of_groups in row.figures:
            if not (of_groups and name in RECIPES):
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
