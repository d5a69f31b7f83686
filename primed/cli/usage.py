"""What our commands share: a failure prints one line, and bad usage has its own exit status."""

import argparse
import re
import sys
from typing import Any, NoReturn

from primed import __version__

FAILURE, BAD_USAGE = 1, 2


class CommandError(Exception):
    def __init__(self, message: str, status: int = FAILURE) -> None:
        super().__init__(message)
        self.status = status


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would stop working whenever a flag was added.
        options |= {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
        super().__init__(**options)

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    def error(self, message: str) -> NoReturn:
        self.fail(f"{message}; see `{self.prog} --help`", BAD_USAGE)

    def fail(self, cause: object, status: int = FAILURE) -> NoReturn:
        line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(cause))
        line = re.sub("[0-9a-fA-F]{20,}", "...", line)  # it may be a key, typed in the wrong place
        print(f"{self.prog}: {line}", file=sys.stderr)
        raise SystemExit(status)
