"""Running commands, or only showing them, so that each step can be repeated by hand."""

import os
import shlex
import subprocess
import sys

from primed.programs import find_program

_PACKAGES = {"ip": "iproute2", "wpa_supplicant": "wpasupplicant", "systemctl": "systemd"}
_CURES = {
    "No such device": "`iw dev` lists the radios",
    "RF-kill": "set the Wi-Fi country, and run `rfkill unblock wifi`",
    "not supported": "this radio lacks that mode; `iw list` shows those that it has",
    "not permitted": "use sudo",
    "busy": "another program holds the radio; try `systemctl stop wpa_supplicant`",
    "Invalid argument": "this radio may not send on that frequency here; see `iw list`",
}


class StepError(Exception):
    """A step has failed, or cannot work. The message has the cause, and any known cure."""


class Shell:
    def __init__(self, *, dry: bool) -> None:
        self.dry = dry

    def run(self, *argv: str, needed: bool = True, given: str = "") -> bool:
        """Return whether it succeeded. `given` is its standard input, which is never shown."""
        if self.dry:
            _show(shlex.join(argv))
            return True
        if (program := find_program(argv[0])) is None:
            package = _PACKAGES.get(argv[0], argv[0])
            raise StepError(f"`{argv[0]}` is missing; run `apt install {package}`")
        done = subprocess.run(
            [program, *argv[1:]],
            input=given,
            capture_output=True,
            errors="replace",
            env=os.environ | {"LC_ALL": "C"},
        )
        if done.returncode and needed:
            said = (done.stderr or done.stdout).strip().partition("\n")[0]
            cures = [cure for sign, cure in _CURES.items() if sign in said]
            raise StepError("; ".join([f"`{shlex.join(argv)}`: {said or 'it failed'}", *cures]))
        return not done.returncode

    def does(self, step: str) -> bool:
        """Return whether to take a step that is no command. If not, show it as a comment."""
        if self.dry:
            _show(f"# {step}")
        return not self.dry


def _show(line: str) -> None:
    sys.stdout.buffer.write(os.fsencode(line + "\n"))
