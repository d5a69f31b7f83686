"""A program that runs in a node."""

import os
import select
import signal
import subprocess
import sysconfig
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from netns_lab.engines.netns.common import pidfds, tools
from netns_lab.engines.netns.testbed.client import Client


class Process:
    """A running program. Its output goes to files, so it never blocks on a full pipe."""

    def __init__(
        self, client: Client, node: int, argv: Sequence[str], log: Path | None = None
    ) -> None:
        self.argv = list(argv)
        self._status: int | None = None
        self._stdout: IO[bytes] = log.open("a+b") if log else tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._stderr = self._stdout if log else tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._descriptors: list[int] = []
        self._final: tuple[str, str] | None = None  # its output, once the files are closed
        try:
            with Path(os.devnull).open("rb") as stdin:
                _, self._descriptors = client.ask(
                    "spawn",
                    [stdin.fileno(), self._stdout.fileno(), self._stderr.fileno()],
                    node=node,
                    argv=self.argv,
                    cwd=str(Path.cwd()),
                    env=environment(),
                )
        except BaseException:
            self.close()
            raise

    @property
    def pid(self) -> int:
        """Its process id as the caller sees it, or -1 once it has ended."""
        if not self._descriptors:
            return -1
        info = Path(f"/proc/self/fdinfo/{self._descriptors[0]}").read_text()
        return int(info.partition("Pid:")[2].split()[0])

    @property
    def stdout(self) -> str:
        """All that it has written so far."""
        return self._final[0] if self._final else _contents(self._stdout)

    @property
    def stderr(self) -> str:
        return self._final[1] if self._final else _contents(self._stderr)

    def poll(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self._status

    def wait(self, timeout: float | None = None) -> int:
        """Its exit status, or minus the signal that ended it."""
        if self._status is None:
            poller = select.poll()
            poller.register(self._descriptors[1], select.POLLIN)
            if not poller.poll(None if timeout is None else timeout * 1000):
                raise subprocess.TimeoutExpired(self.argv, timeout or 0)
            self._status = int(os.read(self._descriptors[1], 16) or -signal.SIGKILL)
        return self._status

    def send_signal(self, number: int) -> None:
        with suppress(ProcessLookupError, IndexError):  # it has ended, or the mesh has
            pidfds.send_signal(self._descriptors[0], number)

    def stop(self, number: int = signal.SIGTERM, timeout: float = 10) -> int:
        """Signal it and wait. One that ignores the signal is killed."""
        self.send_signal(number)
        try:
            return self.wait(timeout)
        except subprocess.TimeoutExpired:
            self.send_signal(signal.SIGKILL)
            return self.wait()

    def kill_group(self) -> None:
        """If it still runs, end it and whatever it started."""
        if (pid := self.pid) > 0:
            with suppress(ProcessLookupError):
                os.killpg(pid, signal.SIGKILL)
        self.wait()

    def close(self) -> None:
        if self._descriptors:
            self.poll()
        self._final = self.stdout, self.stderr
        while self._descriptors:
            os.close(self._descriptors.pop())
        self._stdout.close()
        self._stderr.close()


def environment() -> dict[str, str]:
    """Return our environment, with `primectl` on the path and without systemd's variables."""
    private = ("RUNTIME_DIRECTORY", "NOTIFY_SOCKET", "WATCHDOG_USEC")
    path = os.pathsep.join([sysconfig.get_path("scripts"), tools.search_path()])
    return {name: value for name, value in os.environ.items() if name not in private} | {
        "PATH": path
    }


def _contents(file: IO[bytes]) -> str:
    size = os.fstat(file.fileno()).st_size
    return os.pread(file.fileno(), size, 0).decode(errors="replace")
