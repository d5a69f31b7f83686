"""Writes the stored files again, with the release's own code from git. It needs namespaces.

    python -m tests.release.regenerate

Do so only to store something more. The files are the release's, so a test that fails against them
has found a break in compatibility, and new files would not change that. The stored `mesh.key` is
public, and is only for these tests.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.release import archive


def main():
    with tempfile.TemporaryDirectory() as temporary:
        source, out = Path(temporary, "source"), Path(temporary, "out")
        # The release comes first. From this checkout, only `tests.release` is found.
        path = os.pathsep.join([archive.unpack(source), str(archive.CHECKOUT)])
        out.mkdir()
        subprocess.run(
            [sys.executable, "-Pm", "tests.release.record", source],
            cwd=out,
            env=os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": "0"},
            check=True,
        )
        local = [os.fsencode(folder) for folder in (temporary, archive.CHECKOUT, sys.prefix)]
        for file in filter(Path.is_file, out.rglob("*")):
            if any(folder in file.read_bytes() for folder in local):
                sys.exit(f"{file.relative_to(out)} holds a path of this machine")
        shutil.rmtree(archive.STORED, ignore_errors=True)
        shutil.copytree(out, archive.STORED)


if __name__ == "__main__":
    main()
