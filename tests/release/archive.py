"""The release that today's code is held against: its stored files, and its source from git."""

import os
import subprocess
from pathlib import Path

COMMIT = "39c5908"
STORED = Path(__file__).with_name(COMMIT)
CHECKOUT = Path(__file__).parents[2]


def is_in_history():
    """A shallow clone or a source archive lacks the commit."""
    try:
        command = ["git", "cat-file", "-e", f"{COMMIT}^{{commit}}"]
        return _git(command, check=False).returncode == 0
    except FileNotFoundError:
        return False


def unpack(folder):
    """Put the release's source in `folder`, and return a PYTHONPATH that makes Python run it."""
    folder.mkdir(exist_ok=True)
    source = _git(["git", "archive", COMMIT], check=True).stdout
    subprocess.run(["tar", "-xC", folder], input=source, check=True)
    return os.pathsep.join(map(str, (folder, folder / "netns-lab")))


def _git(command, *, check):
    # The tests may run as root, and git refuses another user's repository unless it is named.
    environment = os.environ | {"GIT_DIR": str(CHECKOUT / ".git")}
    return subprocess.run(command, cwd=CHECKOUT, env=environment, capture_output=True, check=check)
