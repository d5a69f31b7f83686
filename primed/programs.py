"""Finding and running the host's own tools, for the commands. The daemon runs none."""

import os
import shutil
import subprocess

_TIMEOUT = 20


def find_program(name: str) -> str | None:
    return shutil.which(name, path=os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin")


def output_of(program: str, *arguments: str) -> str | None:
    """Return the program's output, or None if it is missing, fails or hangs."""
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
