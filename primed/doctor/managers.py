"""Other programs that would take the radio out of its cell."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from primed.doctor.findings import Finding
from primed.programs import output_of

OUR_SUPPLICANTS = "/run/primed-radio"  # where those that `primed-radio` starts have their sockets
_UNMANAGED = "10"


def check(name: str) -> Iterator[Finding]:
    word = shlex.quote(name)
    state = output_of("nmcli", "--get-values", "GENERAL.STATE", "device", "show", name)
    if state and state.split()[:1] != [_UNMANAGED]:
        message = f"NetworkManager manages {name}, and will reset it"
        yield Finding("manager", "problem", message, f"nmcli device set {word} managed no")
    elif pid := _supplicant_of(name, ours=False):
        cure = f"wpa_cli -i {word} terminate"
        if not Path("/run/wpa_supplicant", name).exists():
            cure = f"kill {pid}"
        yield Finding("manager", "problem", f"wpa_supplicant holds {name}", cure)
    else:
        yield Finding("manager", "ok", f"no other program holds {name}")


def is_encrypted(name: str) -> bool:
    return _supplicant_of(name, ours=True) is not None


def _supplicant_of(name: str, *, ours: bool) -> str | None:
    """Return the process id of a wpa_supplicant that holds the interface.

    One that was given the interface over D-Bus can be recognised only by its control socket.
    """
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if _read(process / "comm") != "wpa_supplicant\n":
                continue
            words = _read(process / "cmdline").split("\0")
            named = f"-i{name}" in words or ("-i", name) in pairwise(words)
            listening = f"/wpa_supplicant/{name}\n" in _read(process / "net/unix")
            if (
                (named or listening)
                and (OUR_SUPPLICANTS in words) == ours
                and _shares_our_network(process)
            ):
                return process.name
    return None


def _shares_our_network(process: Path) -> bool:
    """Compare network namespaces by the inode of `net/dev`, which any user may look at."""
    return (process / "net/dev").stat().st_ino == Path("/proc/self/net/dev").stat().st_ino


def _read(path: Path) -> str:
    return path.read_text(errors="replace")
