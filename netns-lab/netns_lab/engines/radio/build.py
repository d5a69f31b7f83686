"""Compiling the bridge, once for each version of it and of ns-3."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

from netns_lab.errors import LabError
from netns_lab.progress import Progress

_SOURCES = [Path(__file__).with_name("bridge.cc"), *sorted(Path(__file__).parent.glob("*.h"))]
_MODULES = "aodv olsr internet traffic-control wifi propagation mobility network core"
_CURE = "run `apt install g++ libns3-dev`"
_HEADER = Path("/usr/include/ns3/wifi-phy.h")


def program(progress: Progress) -> Path:
    compiler = shutil.which("g++")
    if compiler is None or not _HEADER.exists():
        raise LabError(f"a radio is simulated by ns-3, and needs a C++ compiler too; {_CURE}")
    version = hashlib.sha256(b"".join(path.read_bytes() for path in (*_SOURCES, _HEADER)))
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "netns-lab")
    built = folder / f"bridge-{version.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        cure = "set XDG_CACHE_HOME to a folder that you can write"
        raise LabError(f"cannot build the bridge in {folder}: {error.strerror}; {cure}") from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the runs of a sweep start together
        if not built.exists():
            with progress.stage("building the bridge to ns-3", 1):
                _compile(compiler, built)
    return built


def _compile(compiler: str, built: Path) -> None:
    draft = built.with_suffix(".new")
    libraries = [f"-lns3-{module}" for module in _MODULES.split()]  # Debian's .pc files are broken
    command = [compiler, "-std=c++17", "-O2", str(_SOURCES[0]), "-o", str(draft), *libraries]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line or "ld:" in line]
        cause = (errors or ["it said nothing"])[0]
        raise LabError(f"cannot build the bridge, which is written for ns-3.37: {cause}; {_CURE}")
    draft.replace(built)
