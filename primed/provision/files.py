"""What `primectl setup` makes of the configuration file and the key file."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from primed import documents
from primed.daemon import config, keys
from primed.documents import DocumentError, as_key

_HIDDEN_FROM_UNITS = ("/home", "/root", "/run/user")  # by their ProtectHome


def read_settings(path: Path) -> str:
    if not os.path.lexists(path) and os.access(path.parent, os.X_OK):
        return ""
    try:
        text = documents.decode(documents.read_bytes(path, config.MAX_SIZE))
        documents.parse_toml(text)
    except DocumentError as error:
        cure = "; use sudo" * isinstance(error.__cause__, PermissionError)
        cure += "; install the package first" * isinstance(error.__cause__, FileNotFoundError)
        raise DocumentError(f"{path}: {error}{cure}") from error
    return text


def with_values(text: str, values: Mapping[str, object]) -> str:
    """Set these dotted keys. Comments, the order of lines and the spelling of keys all stay."""
    for key, value in values.items():
        wanted = documents.parse_toml(text)
        documents.put(wanted, key, value)
        # A key goes where its commented example stands, if that is in the right table.
        example = re.sub(rf"(?m)^#({key.rpartition('.')[2]} = )", r"\1", text, count=1)
        try:
            edited = _with_value(example, key, value)
            text = (
                edited if documents.parse_toml(edited) == wanted else _with_value(text, key, value)
            )
        except (ValueError, DocumentError):
            text = _with_value(text, key, value)
    return text


def write_settings(path: Path, text: str) -> None:
    path = path.resolve()
    draft = path.with_name(path.name + ".new")
    draft.write_bytes(text.encode())
    if path.exists():
        shutil.copymode(path, draft)
        os.chown(draft, path.stat().st_uid, path.stat().st_gid)
    else:
        draft.chmod(0o644)
    draft.replace(path)


def given_keys(text: str) -> tuple[bytes, ...]:
    """Take a key as it is, or read the file that `text` names. `-` is standard input."""
    if not text.strip():  # an unset variable in a script must not make a new key
        raise DocumentError("--key: it is empty; give the key, or its file")
    if re.fullmatch(r"\s*\w{40,}\s*", text) and not os.path.lexists(text):
        try:
            return keys.parse(text)
        except DocumentError as error:
            raise DocumentError(f"--key:{str(error).removeprefix('line 1')}") from None
    try:
        return keys.read(Path("/dev/stdin" if text == "-" else text))
    except DocumentError as error:
        raise DocumentError(str(error).replace("key_file", "--key", 1)) from None


def keys_to_write(path: Path, given: tuple[bytes, ...]) -> tuple[bytes, ...]:
    """Return nothing if the file is there already, since a key is never overwritten."""
    if any(map(path.resolve().is_relative_to, _HIDDEN_FROM_UNITS)):
        raise DocumentError(f"key_file: the service cannot see {path}; move it to /etc/primed")
    if not os.path.lexists(path):
        keys.check_name(path)
        return given or keys.parse(keys.generate())
    present = keys.read(path)
    if given and (given[0] != present[0] or not set(given) <= set(present)):
        raise DocumentError(f"{path} holds another key; to replace it, move that file away first")
    return ()


def _with_value(text: str, key: str, value: object) -> str:
    document = tomlkit.parse(text)
    table: Any = document
    *parents, name = key.split(".")
    for parent in parents:
        table.setdefault(_as_spelt(table, parent), tomlkit.table())
        table = table[_as_spelt(table, parent)]
    table[_as_spelt(table, name)] = value
    return tomlkit.dumps(document)


def _as_spelt(table: Mapping[str, object], key: str) -> str:
    return next((written for written in table if as_key(written) == key), key)
