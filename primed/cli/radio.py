"""The `primed-radio` command. It runs `ip` and `iw`, so its steps can be repeated by hand."""

import hashlib
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from primed.cli import completion
from primed.cli.usage import BAD_USAGE, Parser
from primed.daemon import config
from primed.daemon.config import RadioSettings
from primed.documents import DocumentError, for_the_system, listed
from primed.programs import find_program

_EXAMPLES = """examples:
  primed-radio wlan0 --set radio.address=10.77.0.1/24     join the IBSS cell "primed" at 2412 MHz
  primed-radio wlan0 -c /etc/primed/primed.toml --print   show the commands, and run none
"""
_RATES = ["basic-rates", "6,12,24", "mcast-rate", "6"]  # or broadcast goes at 1 Mb/s
_CURES = {
    "No such device": "`iw dev` lists the radios",
    "RF-kill": "set the Wi-Fi country, and run `rfkill unblock wifi`",
    "not supported": "this radio lacks that mode; `iw list` shows those that it has",
    "not permitted": "use sudo",
    "busy": "another program holds the radio; try `systemctl stop wpa_supplicant`",
    "Invalid argument": "this radio may not send on that frequency here; see `iw list`",
}

Step = tuple[list[str], bool]  # a command, and whether it must succeed


def _leaving(name: str) -> Iterator[Step]:
    yield ["iw", "dev", name, "info"], True  # fail here if the interface is not a radio
    yield ["ip", "link", "set", "dev", name, "down"], True
    yield ["ip", "address", "flush", "dev", name], True


def _going_down(name: str) -> Iterator[Step]:
    yield from _leaving(name)
    yield ["iw", "dev", name, "set", "type", "managed"], False


def _joining(name: str, radio: RadioSettings) -> Iterator[Step]:
    iw, frequency = ["iw", "dev", name], str(radio.frequency)
    cell_name = for_the_system(radio.name)
    yield from _leaving(name)
    yield [*iw, "set", "type", "ibss" if radio.mode == "ibss" else "mp"], True
    yield ["ip", "link", "set", "dev", name, "up"], True
    yield [*iw, "set", "power_save", "off"], False  # some modes have none
    if radio.mode == "ibss":
        # With one BSSID for a name, nodes that start apart still form one cell.
        bssid = b"\x02" + hashlib.sha256(radio.name.encode()).digest()[:5]
        cell = [cell_name, frequency, "fixed-freq", bssid.hex(":")]
        yield [*iw, "ibss", "join", *cell, *_RATES], True
    else:
        yield [*iw, "mesh", "join", cell_name, "freq", frequency, *_RATES, "mesh_fwding=0"], True
    for address in listed(radio.address):
        broadcast = [] if ":" in address else ["broadcast", "+"]
        yield ["ip", "address", "add", address, *broadcast, "dev", name], True


def _run(parser: Parser, argv: list[str], needed: bool) -> None:
    if (program := find_program(argv[0])) is None:
        parser.fail(f"`{argv[0]}` is missing; run `apt install iproute2 iw`")
    done = subprocess.run([program, *argv[1:]], capture_output=True, errors="replace")
    if done.returncode and needed:
        said = (done.stderr or done.stdout).strip().partition("\n")[0]
        cures = [cure for sign, cure in _CURES.items() if sign in said]
        parser.fail("; ".join([f"`{shlex.join(argv)}`: {said}", *cures]))


def main() -> None:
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
    arguments = parser.parse_args()
    try:
        settings = config.load(arguments.config, arguments.set, interfaces=[arguments.interface])
        if not (settings.radio.address or arguments.down):
            raise DocumentError('radio.address: missing; give this node one, as "10.77.0.1/24"')
    except DocumentError as error:
        parser.fail(error, BAD_USAGE)
    name = arguments.interface
    for argv, needed in _going_down(name) if arguments.down else _joining(name, settings.radio):
        if arguments.print:
            sys.stdout.buffer.write(os.fsencode(shlex.join(argv) + "\n"))
        else:
            _run(parser, argv, needed)


if __name__ == "__main__":
    main()
