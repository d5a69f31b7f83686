"""The `primectl` command."""

import argparse
import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from primed import control
from primed.cli import completion, tables
from primed.cli.usage import BAD_USAGE, FAILURE, CommandError, Parser

_EXAMPLES = """examples:
  primectl setup wlan0 2 --key KEY    make this host node 2 of a mesh, now and at each boot
  primectl doctor                     what is wrong, and the cure
  primectl routes --why 10.0.0.7      why that next hop
  primectl monitor --json | jq .      events as they happen
  primectl keygen mesh.key            then `primed wlan0 --key-file mesh.key` on each node
  primectl sniff -r field.pcap        the messages in a capture
"""


def status(arguments: Namespace) -> None:
    """the daemon's settings and counters; exits 0 only once it is ready to route"""
    reply = control.ask("status")
    _show(arguments, reply, tables.status(reply))


def neighbors(arguments: Namespace) -> None:
    """ask who is in range, and show the state of each link"""
    reply = control.ask("neighbors")
    if arguments.netjson:
        from primed.cli import exports

        print(json.dumps(exports.netjson(control.ask("status"), reply["neighbors"]), indent=2))
    else:
        _show(arguments, reply, tables.listing("neighbors", reply["neighbors"]))


def routes(arguments: Namespace) -> None:
    """the unicast destinations that we have a route to, or are looking for"""
    found = control.ask("routes")["routes"]
    if arguments.address:
        found = [route for route in found if route["destination"] == str(arguments.address)]
    text = tables.reasons(found) if arguments.why else tables.listing("routes", found)
    _show(arguments, {"routes": found}, text)


def groups(arguments: Namespace) -> None:
    """the multicast groups that we know of, and our part in each"""
    _list(arguments, "groups")


def prefixes(arguments: Namespace) -> None:
    """what gateways offer us, as far as our traffic has made us ask"""
    _list(arguments, "prefixes")


def lans(arguments: Namespace) -> None:
    """the LANs behind this node, who serves each, and its hosts' groups"""
    _list(arguments, "lans")


def monitor(arguments: Namespace) -> None:
    """print events as they happen, one to a line"""
    for record in control.follow("monitor"):
        line = "{time} {event:18} {message}".format_map(record)
        print(json.dumps(record) if arguments.json else line, flush=True)


def metrics(arguments: Namespace) -> None:
    """counters and gauges, as Prometheus text; it sends nothing on the air"""
    from primed.cli import exports

    collected = exports.Metrics(None)
    try:
        collected = exports.Metrics(control.ask("everything"))
    finally:  # print even on failure, so that a collector sees that the daemon is down
        _show(arguments, collected.as_json(), collected.as_text())


def doctor(arguments: Namespace) -> None:
    """check the host, the radio and any daemon, and print cures; exits 1 for a problem"""
    from primed.doctor.checks import run_checks

    found = list(run_checks(arguments.interface))
    _show(arguments, {"findings": list(map(asdict, found))}, tables.findings(found))
    if any(finding.status == "problem" for finding in found):
        raise SystemExit(FAILURE)


def reload(arguments: Namespace) -> None:
    """read the configuration and keys again, and keep the old ones if the new are wrong"""
    reply = control.ask("reload")
    text = f"reloaded; changed: {', '.join(reply['changed']) or 'nothing'}"
    if "radio" in reply["changed"]:
        text += "\n[radio] takes effect only on `systemctl restart primed-radio@INTERFACE`"
    _show(arguments, reply, text)


def keygen(arguments: Namespace) -> None:
    """make a key: in a new file that other users cannot read, or on standard output"""
    from primed.daemon import keys

    path = arguments.file
    if path in (None, Path("-")):
        key = keys.generate()
        _show(arguments, {"key": key}, key)
        return
    try:
        keys.create(path)
    except FileExistsError as error:
        cure = "to add a key, run this with no FILE, and put what it prints on a new line there"
        raise CommandError(f"{path} exists; {cure}") from error
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from error
    _show(arguments, {"file": str(path)}, f"wrote a key to {path}; every node needs that line")


def sniff(arguments: Namespace) -> None:
    """print the messages on an interface, or in a capture"""
    if arguments.interface and arguments.read:
        raise CommandError("name an interface or a file, not both", BAD_USAGE)
    try:
        from primed.cli import sniffing
    except ModuleNotFoundError as error:
        raise CommandError("sniff needs scapy; install primed[sniff]") from error
    sniffing.run(arguments)


def setup(arguments: Namespace) -> None:
    """make this host a node: write its configuration and key, and join now and at each boot"""
    from primed.cli import setting_up

    setting_up.set_up(arguments)
    if arguments.print:
        return
    heard, found = setting_up.outcome(arguments.interface)
    lines = [tables.listing("neighbors", heard) if heard else "", tables.findings(found)]
    reply = {"neighbors": heard, "findings": list(map(asdict, found))}
    _show(arguments, reply, "\n".join(filter(None, lines)))
    if any(finding.status == "problem" for finding in found):
        raise SystemExit(FAILURE)


def leave(arguments: Namespace) -> None:
    """leave the mesh for good, and give the radio back to NetworkManager; the key stays"""
    from primed.cli import setting_up

    setting_up.leave(arguments)
    if not arguments.print:
        _show(arguments, {}, f"{arguments.interface} has left the mesh")


def dissector(arguments: Namespace) -> None:
    """print a Lua plug-in that teaches Wireshark the wire format"""
    from primed import wireshark

    source = wireshark.dissector()
    _show(arguments, {"lua": source}, source.removesuffix("\n"))


def _list(arguments: Namespace, name: str) -> None:
    reply = control.ask(name)
    _show(arguments, reply, tables.listing(name, reply[name]))


def _show(arguments: Namespace, reply: dict[str, Any], text: str) -> None:
    print(json.dumps(reply, indent=2) if arguments.json else text)


def make_parser() -> Parser:
    description = "Set up and inspect the primed of this network namespace."
    parser = Parser(prog="primectl", description=description, epilog=_EXAMPLES)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_version()
    completion.add_to(parser)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Namespace], None]) -> Callable[..., argparse.Action]:
        options = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        options.set_defaults(run=run)
        add = options.add_argument
        add("--json", action="store_true", default=argparse.SUPPRESS, help="print JSON")
        return add

    dry: dict[str, Any] = {"action": "store_true", "help": "show the steps, and take none"}
    add = command(setup)
    completion.is_interface(add("interface", metavar="INTERFACE", help="the radio"))
    node = "a number from 1 to 254, or an address such as 10.1.0.2/16; by default as it was set"
    add("node", nargs="?", metavar="NODE", help=node)
    key = "the key, its file, or - for standard input; by default this node's own, or a new one"
    completion.is_file(add("--key", "--key-file", metavar="KEY", help=key))
    add("--encrypt", action=argparse.BooleanOptionalAction, help="encrypt the link with that key")
    add("--mode", metavar="MODE", help="ibss or 802.11s")
    add("--name", metavar="NAME", help="of the cell")
    add("--frequency", type=int, metavar="MHZ", help="of the channel")
    add("--country", metavar="CODE", help="whose radio rules apply, such as GB")
    add("--print", **dry)
    add = command(leave)
    completion.is_interface(add("interface", metavar="INTERFACE", help="the radio"))
    add("--print", **dry)
    command(status)
    command(neighbors)("--netjson", action="store_true", help="print a NetJSON NetworkGraph")
    add = command(routes)
    add("address", nargs="?", type=ip_address, metavar="ADDRESS", help="only this destination")
    add("--why", action="store_true", help="every neighbour's offer, and why it won or lost")
    for run in (groups, prefixes, lans, monitor, metrics):
        command(run)
    interface = {"nargs": "?", "metavar": "INTERFACE", "help": "by default, the daemon's"}
    completion.is_interface(command(doctor)("interface", **interface))
    command(reload)
    command(dissector)
    completion.is_file(command(keygen)("file", nargs="?", type=Path, metavar="FILE"))
    add = command(sniff)
    completion.is_interface(add("interface", **interface))
    completion.is_file(
        add("-r", "--read", type=Path, metavar="FILE", help="pcap or pcapng; - for stdin")
    )
    add("-c", "--count", type=int, default=0, metavar="N", help="stop after this many frames")
    add("--port", type=int, action="append", default=[], metavar="N", help="beside 6740 and 6741")
    return parser


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    parser = make_parser()
    arguments = parser.parse_args()
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except control.ControlError as error:
        parser.fail(error)
    except CommandError as error:
        parser.fail(error, error.status)
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    main()
