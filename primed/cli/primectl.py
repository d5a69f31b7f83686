"""The `primectl` command."""

import json
import signal
from typing import Any

from tabulate import tabulate

from primed import control
from primed.cli.usage import Parser

_COMMANDS = {
    "status": "the daemon's settings and counters; exits 0 only once it is ready to route",
    "neighbors": "ask who is in range, and show the state of each link",
    "routes": "the unicast destinations that we have a route to, or are looking for",
    "groups": "the multicast groups that we know of, and our part in each",
}


def _parser() -> Parser:
    parser = Parser(
        prog="primectl",
        description="Look at the primed of this network namespace.",
        epilog="commands:\n" + "\n".join(f"  {name:11}{text}" for name, text in _COMMANDS.items()),
    )
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_version()
    return parser


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key} {item}" for key, item in value.items() if item) or "-"
    if isinstance(value, list):
        return ", ".join(map(_cell, value)) or "-"
    if isinstance(value, float):
        return f"{value:g}"
    return "-" if value is None else str(value)


def _as_table(command: str, reply: dict[str, Any]) -> str:
    if command == "status":
        rows = [(key, _cell(value)) for key, value in reply.items()]
        return tabulate(rows, tablefmt="plain", disable_numparse=True)
    if not reply[command]:
        return f"no {command}"
    cells = [{key.upper(): _cell(value) for key, value in row.items()} for row in reply[command]]
    return tabulate(cells, headers="keys", tablefmt="plain", disable_numparse=True)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parser = _parser()
    arguments = parser.parse_args()
    try:
        reply = control.ask(arguments.command)
    except control.ControlError as error:
        parser.fail(error)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    print(json.dumps(reply, indent=2) if arguments.json else _as_table(arguments.command, reply))


if __name__ == "__main__":
    main()
