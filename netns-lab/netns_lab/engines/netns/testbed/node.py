"""One node of a running mesh."""

import os
import signal
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from netns_lab.engines.netns.testbed.client import Client
from netns_lab.engines.netns.testbed.daemons import Daemon
from netns_lab.engines.netns.testbed.process import Process
from netns_lab.engines.netns.testbed.templates import Launch
from netns_lab.errors import LabError, UsageError
from netns_lab.scenario.plan import Plan
from primed import control

_POLL = 0.02
_LOG_LINES, _LOG_SIZE = 4, 600
READY_TIMEOUT = 600.0  # only a hang waits this long, and an emulated machine needs minutes


class Node:
    """A node of the mesh, or a host that runs no daemon."""

    def __init__(
        self,
        client: Client,
        plan: Plan,
        number: int,
        daemon: Daemon,
        launch: Launch,
        log: Path | None,
    ) -> None:
        self.name, self.interface = plan.names[number], plan.ports[number].name
        self.address6 = plan.address(number, 6)
        self.address = plan.address(number, 4) or self.address6 or ""
        self._launch = launch
        self._helpers: list[Process] = []  # the programs that the daemon needs beside it
        self.daemon: Process | None = None
        self._client = client
        self._number = number
        self._kind = daemon
        self._log = log
        self._processes: list[Process] = []

    def __repr__(self) -> str:
        return f"<Node {self.name} at {self.address}>"

    def spawn(self, *argv: str | os.PathLike[str], log: Path | None = None) -> Process:
        """Start a program. It ends with the mesh, if not before."""
        if not argv:
            raise UsageError("name a program to run")
        process = Process(self._client, self._number, [os.fspath(word) for word in argv], log)
        self._processes.append(process)
        return process

    def run(
        self, *argv: str | os.PathLike[str], timeout: float = 30, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        """Run a program to its end. With `check`, a failure is an error that quotes its output."""
        process = self.spawn(*argv)
        try:
            status = process.wait(timeout)
            done = subprocess.CompletedProcess(process.argv, status, process.stdout, process.stderr)
        finally:
            process.kill_group()
            process.close()
            self._processes.remove(process)
        if check and status:
            output = (done.stdout + done.stderr).strip()
            raise LabError(f"{argv[0]} exited with {status} in node {self.name}:\n{output}")
        return done

    def socket(
        self, family: int = socket.AF_INET, kind: int = socket.SOCK_DGRAM, protocol: int = 0
    ) -> socket.socket:
        """An ordinary socket, which belongs to this node."""
        return self._client.open_socket(self._number, family, kind, protocol)

    def primectl(self, command: str) -> dict[str, Any]:
        """What `primectl COMMAND --json` prints here, for a command that the daemon answers."""
        try:
            return control.ask(command, self.socket(socket.AF_UNIX, socket.SOCK_STREAM))
        except control.ControlError as error:
            raise LabError(f"node {self.name}: {error}") from error

    def start(self, *arguments: str, wait: bool = True) -> None:
        """Start the routing daemon, with any further arguments, and wait until it is ready."""
        if self.daemon and self.daemon.poll() is None:
            raise LabError(f"the daemon of node {self.name} is running already")
        if self._launch.programs:
            self._stop_helpers(signal.SIGTERM)
            for path, text in self._launch.files.items():
                self.run("sh", "-c", 'umask 022; printf %s "$1" >"$0"', path, text)
            *helpers, argv = self._launch.programs
            self._helpers = [self.spawn(*helper, log=self._log) for helper in helpers]
            self.daemon = self.spawn(*argv, *arguments, log=self._log)
            if wait:
                self.wait_until_ready()

    def stop(self) -> int | None:
        """End the daemon with SIGTERM, and return its exit status."""
        status = self.daemon.stop() if self.daemon else None
        self._stop_helpers(signal.SIGTERM)
        return status

    def kill(self) -> None:
        """End the daemon with SIGKILL."""
        if self.daemon:
            self.daemon.stop(signal.SIGKILL)
        self._stop_helpers(signal.SIGKILL)

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + READY_TIMEOUT
        while self.daemon:
            if failure := self.failure():
                raise LabError(failure)
            try:
                if self._kind.is_primed:
                    self.primectl("status")
                return
            except LabError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(_POLL)

    def failure(self) -> str | None:
        """Why the daemon is not running, if it or a program beside it has ended."""
        for process in [self.daemon, *self._helpers] if self.daemon else ():
            if (status := process.poll()) is None:
                continue
            which = "the daemon" if process is self.daemon else process.argv[0]
            # It has forked, so we can neither watch nor stop it.
            if status == 0 and not self._kind.is_primed:
                return f"{which} of node {self.name} exited at once; keep it in the foreground"
            return f"{which} of node {self.name} exited with {status}: {self._end_of_log(process)}"
        return None

    def last_words(self) -> str:
        return self._end_of_log(self.daemon) if self.daemon else ""

    def _end_of_log(self, process: Process) -> str:
        lines = (process.stderr or process.stdout).strip().splitlines()
        wanted = 1 if self._kind.is_primed else _LOG_LINES  # primed's last line has the cause
        return " | ".join(lines[-wanted:])[-_LOG_SIZE:] or "it said nothing"

    def _stop_helpers(self, number: int) -> None:
        while self._helpers:
            self._helpers.pop().stop(number)

    def close(self) -> None:
        while self._processes:
            self._processes.pop().close()
