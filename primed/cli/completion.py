"""`--completion SHELL`. shtab is imported only then, since it would cost the daemon memory."""

import argparse
from typing import Any

_FILES: list[argparse.Action] = []
_INTERFACE = {"bash": "_primed_interfaces", "zsh": "_net_interfaces"}
_PREAMBLE = {"bash": '_primed_interfaces() { compgen -W "$(ls /sys/class/net)" -- "$1"; }'}


def add_to(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--completion",
        choices=("bash", "zsh", "tcsh"),
        action=_Print,
        help="print a script for that shell's Tab key, and exit",
    )


def is_file(argument: argparse.Action) -> None:
    """Have the shell complete it as a file's name."""
    _FILES.append(argument)


def is_interface(argument: argparse.Action) -> None:
    vars(argument)["complete"] = _INTERFACE


class _Print(argparse.Action):
    def __call__(
        self, parser: argparse.ArgumentParser, _: object, shell: Any, __: object = None
    ) -> None:
        import shtab

        for argument in _FILES:
            vars(argument)["complete"] = shtab.FILE
        print(shtab.complete(parser, shell, preamble=_PREAMBLE.get(shell, "")))
        parser.exit()
