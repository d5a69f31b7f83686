"""The `primed` command."""

import logging
import signal
import sys
from pathlib import Path

from primed.cli.usage import BAD_USAGE, Parser
from primed.daemon import config
from primed.documents import DocumentError
from primed.linux.errors import HostError
from primed.protocol.catalog import PROTOCOLS

_EXAMPLES = """examples:
  primed wlan0                          route the prefix of wlan0's address
  primed wlan0 --set log_level=debug    and log each change of route
  primed -c /etc/primed.toml --check    check a file, and change nothing
"""


def _parser() -> Parser:
    parser = Parser(
        prog="primed",
        description="Route unicast and multicast across an ad-hoc Wi-Fi network.",
        epilog=_EXAMPLES,
    )
    add = parser.add_argument
    add("interfaces", nargs="*", metavar="INTERFACE", help="its prefix is the mesh")
    add("-c", "--config", type=Path, metavar="FILE", help="a TOML configuration")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key")
    add("--protocol", metavar="NAME", help=f"one of: {', '.join(PROTOCOLS)}")
    add("--check", action="store_true", help="check the configuration, and exit")
    add("--cleanup", action="store_true", help="undo what a killed daemon left, and exit")
    parser.add_version()
    return parser


def main() -> None:
    # Until the daemon takes the signals over, there is nothing to put back.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    parser = _parser()
    arguments = parser.parse_intermixed_args()
    try:
        settings = config.load(
            arguments.config,
            arguments.set,
            interfaces=arguments.interfaces,
            protocol=arguments.protocol,
        )
    except DocumentError as error:
        parser.fail(error, BAD_USAGE)
    if arguments.check:
        print("the configuration is valid")
        return
    if not settings.interfaces and not arguments.cleanup:
        parser.error("name the interface to route on, as in `primed wlan0`")

    # These take most of the start-up time, which `--help` and a mistake should not cost.
    import trio

    from primed.daemon import service

    logging.basicConfig(format="%(levelname)s %(message)s")
    logging.getLogger("primed").setLevel(settings.log_level.upper())
    try:
        if arguments.cleanup:
            service.clean_up()
        else:
            trio.run(service.run, settings)
    except HostError as error:
        parser.fail(error)


if __name__ == "__main__":
    main()
