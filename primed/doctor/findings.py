"""What a check reports. The field names are JSON keys."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from typing import Literal

_TIMEOUT = 20


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    status: Literal["ok", "note", "problem"]  # a note may be harmless, or could not be checked
    message: str
    cure: str | None = None


def find_program(name: str) -> str | None:
    return shutil.which(name, path=os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin")


def output_of(program: str, *arguments: str) -> str | None:
    """None if the program is missing, fails or hangs."""
    if (path := find_program(program)) is None:
        return None
    try:
        return subprocess.run(
            [path, *arguments],
            capture_output=True,
            check=True,
            errors="replace",
            env=os.environ | {"LC_ALL": "C"},
            timeout=_TIMEOUT,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
