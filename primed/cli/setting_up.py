"""`primectl setup` and `primectl leave`."""

import signal
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from primed import control
from primed.cli.usage import BAD_USAGE, CommandError
from primed.doctor.checks import run_checks
from primed.doctor.findings import Finding
from primed.documents import DocumentError
from primed.provision import node
from primed.provision.shell import Shell, StepError


def set_up(arguments: Namespace) -> None:
    given = {key: vars(arguments)[key] for key in ("mode", "name", "frequency", "encrypt")}
    with _as_a_command(arguments) as shell:
        address = {} if arguments.node is None else {"address": node.address_of(arguments.node)}
        wanted = address | {key: value for key, value in given.items() if value is not None}
        node.set_up(shell, arguments.interface, wanted, arguments.key, arguments.country)


def outcome(interface: str) -> tuple[list[dict[str, Any]], list[Finding]]:
    """Return the neighbours, and what `doctor` has to say about faults and about their absence."""
    ready = node.wait_until_ready()
    found = [
        finding
        for finding in run_checks(interface)
        if finding.status == "problem" or (finding.status, finding.check) == ("note", "neighbours")
    ]
    if not ready:
        cure = "journalctl -u 'primed*' -e"
        found.append(Finding("daemon", "problem", "primed has not started", cure))
    with suppress(control.ControlError):
        return control.ask("neighbors")["neighbors"], found
    return [], found


def leave(arguments: Namespace) -> None:
    with _as_a_command(arguments) as shell:
        node.leave(shell, arguments.interface)


@contextmanager
def _as_a_command(arguments: Namespace) -> Iterator[Shell]:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the user's login may run over this very radio
    try:
        yield Shell(dry=arguments.print)
    except DocumentError as error:
        raise CommandError(str(error), BAD_USAGE) from error
    except StepError as error:
        raise CommandError(str(error)) from error
    except OSError as error:
        raise CommandError(f"cannot write {error.filename}: {error.strerror}") from error
