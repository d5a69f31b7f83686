"""The `primed-radio` command."""

from pathlib import Path

from primed.cli import completion
from primed.cli.usage import BAD_USAGE, Parser
from primed.daemon import config
from primed.documents import DocumentError
from primed.provision import radio
from primed.provision.shell import Shell, StepError

_EXAMPLES = """examples:
  primed-radio wlan0 --set radio.address=10.77.0.1/24     join the IBSS cell "primed" at 2412 MHz
  primed-radio wlan0 -c /etc/primed/primed.toml --print   show the commands, and run none
"""


def make_parser() -> Parser:
    description = "Put a radio in an IBSS cell, or in an 802.11s mesh that does no forwarding."
    parser = Parser(prog="primed-radio", description=description, epilog=_EXAMPLES)
    add = parser.add_argument
    completion.is_interface(add("interface", metavar="INTERFACE"))
    completion.is_file(
        add("-c", "--config", type=Path, metavar="FILE", help="primed's, with its [radio]")
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key")
    add("--down", action="store_true", help="leave the cell")
    add("--print", action="store_true", help="show the commands, and run none")
    parser.add_version()
    completion.add_to(parser)
    return parser


def main() -> None:
    parser = make_parser()
    arguments = parser.parse_args()
    try:
        settings = config.load(arguments.config, arguments.set)
        name = config.interface_named(arguments.interface)
        if not (settings.radio.address or arguments.down):
            raise DocumentError('radio.address: missing; give this node one, as "10.77.0.1/24"')
    except DocumentError as error:
        parser.fail(error, BAD_USAGE)
    shell = Shell(dry=arguments.print)
    try:
        if arguments.down:
            radio.leave(shell, name)
        else:
            radio.join(shell, name, settings.radio, settings.keys)
    except StepError as error:
        parser.fail(error)


if __name__ == "__main__":
    main()
