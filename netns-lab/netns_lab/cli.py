"""The `netns-lab` command."""

import argparse
import json
import signal
import sys
from pathlib import Path

from netns_lab import results, routing, summary
from netns_lab.engines import ENGINES
from netns_lab.errors import LabError, UsageError
from netns_lab.options import Options
from netns_lab.progress import Progress
from netns_lab.scenario import load
from primed.cli.usage import BAD_USAGE, Parser


def _parser() -> Parser:
    parser = Parser(prog="netns-lab", description="Build multi-hop networks, and measure them.")
    parser.add_version()
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="run a scenario and print its results")
    run.set_defaults(action=_run)
    run.add_argument("scenario", help=f"a file, or one of: {', '.join(load.built_in())}")
    run.add_argument("--protocol", default="prime", help=f"one of: {', '.join(routing.names())}")
    run.add_argument("--engine", choices=ENGINES, default="netns", type=str.lower)
    run.add_argument("--seed", type=int, metavar="N")
    run.add_argument("--duration", type=float, metavar="SECONDS", help="of traffic")
    run.add_argument("--flows", type=int, default=0, metavar="N", help="add random unicast flows")
    run.add_argument("--out", type=Path, metavar="DIR", help="keep the results and logs here")
    run.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    plan = load.load(
        arguments.scenario, seed=arguments.seed, duration=arguments.duration, flows=arguments.flows
    )
    chosen = routing.choose(arguments.protocol, plan.parameters)
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    options = Options(out=arguments.out and arguments.out / "nodes", progress=Progress())
    recording = ENGINES[arguments.engine](plan, chosen, options)
    figures = results.summarise(recording, chosen.name, arguments.engine)
    if arguments.out:
        (arguments.out / "results.json").write_text(json.dumps(figures, indent=2) + "\n")
    print(json.dumps(figures, indent=2) if arguments.json else summary.describe(figures))


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        arguments.action(arguments)
    except UsageError as error:
        parser.fail(error, BAD_USAGE)
    except (LabError, OSError) as error:
        parser.fail(error)
    except KeyboardInterrupt:
        parser.fail("interrupted", 128 + signal.SIGINT)
