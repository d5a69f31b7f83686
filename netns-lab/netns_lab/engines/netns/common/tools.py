"""Running `ip`, `nft` and `tc`. No text that a user wrote is ever passed to them."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Sequence

from netns_lab.errors import LabError

_PACKAGES = dict.fromkeys(("ip", "bridge", "tc"), "iproute2")
_PACKAGES |= {"nft": "nftables", "nsenter": "util-linux", "bird": "bird2"}
_PACKAGES |= {"/usr/lib/frr/zebra": "frr"}


def search_path() -> str:
    """An ordinary user's PATH lacks the administrator's tools."""
    return os.pathsep.join([*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def find(tool: str) -> str:
    path = shutil.which(tool, path=search_path())
    if path is None:
        cure = (
            f"run `apt install {_PACKAGES.get(tool, tool)}`"
            if tool in _PACKAGES or "/" not in tool
            else "check it"
        )
        raise LabError(f"cannot find the program {tool}; {cure}")
    return path


def batch(tool: str, lines: Iterable[str], needs: str, descriptors: Sequence[int] = ()) -> None:
    """Run a tool on a script. `needs` names the kernel features to suggest if it fails."""
    if script := "".join(f"{line}\n" for line in lines):
        done = subprocess.run(
            [find(tool), "-f" if tool == "nft" else "-batch", "-"],
            input=script,
            capture_output=True,
            text=True,
            pass_fds=descriptors,
        )
        if done.returncode:
            cause = done.stderr.strip().partition("\n")[0]
            raise LabError(f"{tool} failed ({cause}); the lab needs a kernel with {needs}")
