"""The `primed` command."""

import signal
import sys
from pathlib import Path
from typing import Any

from primed.cli import completion, lean
from primed.cli.usage import BAD_USAGE, Parser
from primed.daemon import config
from primed.documents import DocumentError
from primed.linux.errors import HostError
from primed.protocol.catalog import PROTOCOLS

# Flags that are also configuration keys.
_FLAGS = ("interfaces", "protocol", "key_file", "announce", "reach")
_EXAMPLES = """examples:
  primed wlan0                          route the prefix of wlan0's address
  primed wlan0 --key-file mesh.key      with only the nodes that have this key
  primed wlan0 eth0                     across a cable too
  primed wlan0 --announce 0.0.0.0/0     be a gateway; see docs/networks.md for its NAT
  primed wlan0 --reach 0.0.0.0/0        use the nearest gateway
  primed wlan0 --set log_level=debug    and log each change of route
  primed -c /etc/primed.toml --check    check a file, and change nothing
"""


def make_parser() -> Parser:
    parser = Parser(
        prog="primed",
        description="Route unicast and multicast across an ad-hoc Wi-Fi network.",
        epilog=_EXAMPLES,
    )
    add = parser.add_argument
    completion.is_interface(
        add("interfaces", nargs="*", metavar="INTERFACE", help="their prefixes are the mesh")
    )
    completion.is_file(
        add("-c", "--config", type=Path, metavar="FILE", help="a TOML configuration")
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key")
    add("--protocol", metavar="NAME", help=f"one of: {', '.join(PROTOCOLS)}")
    completion.is_file(
        add("--key-file", metavar="FILE", help="authenticate; see `primectl keygen`")
    )
    prefix: dict[str, Any] = {"action": "append", "metavar": "PREFIX"}
    add("--announce", **prefix, help="offer a prefix behind this node; 0.0.0.0/0 for a gateway")
    add("--reach", **prefix, help="send this node's traffic for a prefix into the mesh")
    add("--check", action="store_true", help="check the configuration, and exit")
    add("--cleanup", action="store_true", help="undo what a killed daemon left, and exit")
    parser.add_version()
    completion.add_to(parser)
    return parser


def main() -> None:
    lean.skip_unused_imports()
    # Until the daemon takes the signals over, there is nothing to put back.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    parser = make_parser()
    arguments = parser.parse_intermixed_args()

    def load() -> config.Config:
        flags = {key: getattr(arguments, key) for key in _FLAGS}
        settings = config.load(arguments.config, arguments.set, **flags)
        if not (settings.interfaces or arguments.check or arguments.cleanup):
            raise DocumentError("name the interface to route on, as in `primed wlan0`")
        return settings

    try:
        settings = load()
    except DocumentError as error:
        parser.fail(error, BAD_USAGE)
    if arguments.check:
        print("the configuration is valid")
        return

    # This import takes most of the start-up time, so `--help` and usage errors come before it.
    from primed.daemon import main as daemon

    try:
        if arguments.cleanup:
            daemon.clean_up()
        else:
            daemon.run(settings, load)
    # A configuration error that depends on the interfaces' addresses.
    except DocumentError as error:
        parser.fail(error, BAD_USAGE)
    except HostError as error:
        parser.fail(error)


if __name__ == "__main__":
    main()
