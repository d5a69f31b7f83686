"""`netns-lab`, as a user runs it."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "netns_lab"]


def lab(*argv, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, argv)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run(*argv):
    return json.loads(lab("run", *argv, "--json").stdout)
