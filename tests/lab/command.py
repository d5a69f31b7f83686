"""`netns-lab`, as a user runs it."""

import json
import subprocess
import sys

from tests import forks

COMMAND = [sys.executable, "-m", "netns_lab"]


def lab(*argv, status=0, fresh=False, **options):
    """With `fresh` it is a new interpreter, which has a hash seed of its own."""
    if fresh:
        options |= {"capture_output": True, "text": True, "timeout": forks.TIMEOUT}
        done = subprocess.run([*COMMAND, *map(str, argv)], **options)
    else:
        done = forks.run("netns-lab", *argv, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run(*argv, **options):
    return json.loads(lab("run", *argv, "--json", **options).stdout)
