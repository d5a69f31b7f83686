"""`primectl setup` and `primectl leave`."""

import signal
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from primed.cli.usage import BAD_USAGE, CommandError
from primed.documents import DocumentError
from primed.provision import node
from primed.provision.shell import Shell, StepError


def set_up(arguments: Namespace) -> Path | None:
    """Return the key file if the key in it is a new one."""
    given = {key: vars(arguments)[key] for key in ("mode", "name", "frequency", "encrypt")}
    with _as_a_command(arguments) as shell:
        wanted = {"address": node.address_of(arguments.node)}
        wanted |= {key: value for key, value in given.items() if value is not None}
        made = node.set_up(shell, arguments.interface, wanted, arguments.key, arguments.country)
    if not shell.dry:
        node.wait_until_ready()
    return made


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
