"""Our end of the pipes to the C++ program. The records are those of bridge.cc."""

import struct
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import TypeAlias

from netns_lab.errors import LabError

_COMMAND, _REPORT = struct.Struct("=IiiI4d16s"), struct.Struct("=IiiId16s")

CommandKind = IntEnum("CommandKind", "RUN WAYPOINT LINK POWER FRAME DATAGRAM READ", start=0)
ReportKind = IntEnum(
    "ReportKind", "PAUSED HEARD DELIVERED FAILED SIGNALLED FORWARDED ARRIVED READING", start=0
)

# A report's kind, its node, another node, a number, a time in seconds, and a packet's stamp.
Report: TypeAlias = tuple[int, int, int, int, float, bytes]


class Bridge:
    def __init__(self, program: Path, arguments: Sequence[object]) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [program, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            start_new_session=True,  # Ctrl-C is ours to deal with. It ends with its input
        )
        assert self._process.stdin
        assert self._process.stdout
        self._commands, self._reports = self._process.stdin, self._process.stdout

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._commands.close()
        self._reports.close()
        self._errors.close()

    def send(
        self,
        kind: CommandKind,
        node: int = 0,
        other: int = 0,
        number: int = 0,
        values: Sequence[float] = (),
        stamp: bytes = b"",
    ) -> None:
        four = (*values, 0, 0, 0, 0)[:4]
        with suppress(BrokenPipeError):  # the next call of `answer` reports the failure
            self._commands.write(_COMMAND.pack(kind, node, other, number, *four, stamp))

    def answer(self) -> list[Report]:
        """Read the reports that answer `RUN` or `READ`. The last is `PAUSED`, with ns-3's time."""
        with suppress(BrokenPipeError):
            self._commands.flush()
        reports: list[Report] = []
        while len(record := self._reports.read(_REPORT.size)) == _REPORT.size:
            reports.append(_REPORT.unpack(record))
            if reports[-1][0] == ReportKind.PAUSED:
                return reports
        status = self._process.wait()
        self._errors.seek(0)
        said = self._errors.read(2000).decode(errors="replace").strip().partition("\n")[0]
        raise LabError(f"ns-3 ended with {status}: {said or 'it said nothing'}")
