"""Running the installed commands in this process, which saves a second of imports for each."""

import io
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from importlib.metadata import distribution
from typing import NamedTuple
from unittest import mock

SCRIPTS = distribution("primed").entry_points.select(group="console_scripts")
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Output(NamedTuple):
    stdout: str
    stderr: str


def run(name, *arguments):
    """Run a command, which must succeed."""
    stdout, stderr, status = io.StringIO(), io.StringIO(), 0
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    argv = mock.patch.object(sys, "argv", [name, *map(str, arguments)])
    try:
        with argv, redirect_stdout(stdout), redirect_stderr(stderr):
            SCRIPTS[name].load()()
    except SystemExit as error:
        status = error.code
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert not status, f"{name} {arguments} exited with {status}: {stderr.getvalue()}"
    return Output(stdout.getvalue(), stderr.getvalue())
