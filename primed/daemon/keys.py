"""The key file: one key of 64 hex digits on each line. No error message may quote a key."""

import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from primed import documents
from primed.documents import DocumentError
from primed.protocol.layers.authentication.seal import KEY_SIZE, MAX_KEYS

MAX_SIZE = 16 << 10


def generate() -> str:
    return os.urandom(KEY_SIZE).hex()


def read(path: Path) -> tuple[bytes, ...]:
    try:
        return parse(documents.decode(documents.read_bytes(path, MAX_SIZE)))
    except DocumentError as error:
        check_name(path)
        denied = isinstance(error.__cause__, PermissionError)
        cure = "; for the service, `chgrp primed` and `chmod 640` it" if denied else ""
        raise DocumentError(f"key_file {path}: {error}{cure}") from error


def check_name(path: Path) -> None:
    if re.fullmatch(r"[0-9a-fA-F]{60,}", path.name):
        raise DocumentError("key_file: name a file that holds the key, not the key") from None


def parse(text: str) -> tuple[bytes, ...]:
    keys: dict[bytes, None] = {}
    for number, line in enumerate(text.split("\n"), 1):
        digits = line.partition("#")[0].strip()
        if not re.fullmatch("[0-9a-fA-F]*", digits):
            raise DocumentError(f"line {number} has something other than hex digits")
        if len(digits) not in (0, 2 * KEY_SIZE):
            raise DocumentError(f"line {number} has {len(digits)} hex digits, and a key has 64")
        if digits:
            keys[bytes.fromhex(digits)] = None
    if not keys:
        raise DocumentError("it holds no key; make one with `primectl keygen`")
    if len(keys) > MAX_KEYS:
        raise DocumentError(f"it holds {len(keys)} keys, and the limit is {MAX_KEYS}")
    return tuple(keys)


def create(path: Path, keys: Iterable[bytes] = ()) -> None:
    """Create a file that other users cannot read, with these keys or else with a new one."""
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if path.parent.stat().st_mode & stat.S_ISGID:  # as /etc/primed is, for the daemon's group
            os.fchmod(file.fileno(), 0o640)
        file.write("".join(f"{key.hex()}\n" for key in keys) or generate() + "\n")


def is_exposed(path: Path) -> bool:
    """Whether every user of the host can read or write the file."""
    with suppress(OSError):
        folders = path.resolve().parents
        return bool(path.stat().st_mode & 0o006) and all(f.stat().st_mode & 0o001 for f in folders)
    return False
