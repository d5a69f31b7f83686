"""Reading the files that people write, however their editor saved them."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

MAX_DEPTH = 16

T = TypeVar("T")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPE_NAMES = {
    "array": "a list",
    "bool": "true or false",
    "float": "a number",
    "int": "a whole number",
    "object": "a table",
    "str": "text",
}


class DocumentError(Exception):
    """Something that the user wrote is wrong. The message says where, and what."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise DocumentError(f"cannot read it: {error.strerror}") from error
    except ValueError as error:
        raise DocumentError(f"cannot read it: {error}") from error
    if len(data) > limit:
        raise DocumentError(f"it is larger than the limit of {limit >> 10} KiB")
    return data


def decode(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, and turn any line endings into newlines."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"  # our formats all begin in ASCII
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DocumentError(f"line {line} is not valid text: save the file as UTF-8") from error
    return re.sub(r"\r\n?", "\n", text).removesuffix("\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. Keys are returned in lower case, with underscores in place of hyphens."""
    try:
        table: dict[str, Any] = _normalised(tomllib.loads(text), "", MAX_DEPTH)
    except ValueError as error:
        raise DocumentError(f"not valid TOML: {error}") from error
    except RecursionError as error:
        raise DocumentError(f"it is nested deeper than the limit of {MAX_DEPTH}") from error
    return table


def assign(table: dict[str, Any], assignment: str) -> None:
    """Apply `a.b=value` from a command line. A value that is not TOML is taken as text."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise DocumentError(f"{assignment!r} is not KEY=VALUE")
    try:
        value = parse_toml(f"value = {text}")["value"]
    except DocumentError:
        value = text.strip()
    put(table, key, value)


def put(table: dict[str, Any], key: str, value: object) -> None:
    """Set the dotted key `a.b`.

    If `a` is a list of tables, `a.b` sets `b` in every one of them, and `a.0.b` only in the first.
    """
    *parents, name = (as_key(part.strip()) for part in key.split("."))
    places: list[Any] = [table]
    in_list = False
    for parent in parents:
        if in_list and parent.isdecimal():
            if len(parent) > 9 or int(parent) >= len(places):
                raise DocumentError(f"{key}: the entries are numbered 0 to {len(places) - 1}")
            places, in_list = [places[int(parent)]], False
            continue
        inner = [place.setdefault(parent, {}) for place in places]
        in_list = any(isinstance(one, list) for one in inner)
        places = [each for one in inner for each in (one if isinstance(one, list) else [one])]
        if not (places and all(isinstance(place, dict) for place in places)):
            raise DocumentError(f"{key}: `{parent}` is not a table")
    for place in places:
        place[name] = value


def convert(data: object, kind: type[T], at: str = "", *, lenient: bool = False) -> T:
    """Check `data` and convert it to `kind`.

    `at` is its key in the document, for error messages. If `lenient`, numbers may be in quotes.
    """
    try:
        return msgspec.convert(data, kind, strict=not lenient)
    except msgspec.ValidationError as error:
        raise DocumentError(_explained(str(error), kind, at)) from error


def choose(what: str, name: str, choices: Iterable[str]) -> str:
    """Return `name` in lower case, or raise an error if it is not one of `choices`."""
    choices = list(choices)
    if name.strip().lower() not in choices:
        raise DocumentError(f"{what}: {name!r} is unknown; choose from {', '.join(choices)}")
    return name.strip().lower()


def listed(value: list[str] | str) -> list[str]:
    """A list may also be written as text, with commas."""
    return [item.strip() for item in (value.split(",") if isinstance(value, str) else value)]


def as_key(name: str) -> str:
    return name.lower().replace("-", "_")


def printable(text: str) -> str:
    """Replace control characters, so that untrusted text is safe in a log or on a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _normalised(value: Any, at: str, depth: int) -> Any:
    if depth == 0:
        raise DocumentError(f"it is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(value, float) and not math.isfinite(value):
        raise DocumentError(f"{at}: expected a finite number")
    if isinstance(value, list):
        return [_normalised(item, f"{at}[{i}]", depth - 1) for i, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        path = f"{at}.{as_key(key)}".lstrip(".")
        if as_key(key) in table:
            raise DocumentError(f"{path}: set twice")
        table[as_key(key)] = _normalised(item, path, depth - 1)
    return table


def _explained(message: str, kind: object, at: str) -> str:
    """Reword msgspec's message so that the key comes first and no Python type is named."""
    problem, _, where = message.partition(" - at `$")
    path = at + where.rstrip("`")
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        path, problem = f"{path}.{found[1]}", "unknown key"
        for guess in difflib.get_close_matches(found[1], _keys(msgspec.inspect.type_info(kind)), 1):
            if guess != found[1]:
                problem += f"; did you mean `{guess}`?"
    elif found := re.fullmatch(r"Object missing required field `(.*)`", problem):
        path, problem = f"{path}.{found[1]}", "missing"
    elif found := re.fullmatch(r"Invalid enum value (.*)", problem, re.DOTALL):
        choices = _choices(msgspec.inspect.type_info(kind), path.rpartition(".")[2])
        problem = f"{found[1]} is unknown" + f"; choose from {', '.join(choices)}" * bool(choices)
    elif problem.startswith("Expected"):
        problem = re.sub(r"`([a-z |]+)`", _plain_types, "e" + problem[1:])
    return f"{path.lstrip('.')}: {problem}" if path else problem


def _plain_types(match: re.Match[str]) -> str:
    names = [name for name in match[1].split(" | ") if name != "null"] or ["null"]
    return " or ".join(_TYPE_NAMES.get(name, name) for name in names)


def _choices(info: Any, key: str) -> list[str]:
    """Return the values that are allowed for `key` in this table."""
    types = (field.type for field in getattr(info, "fields", ()) if field.encode_name == key)
    return [str(value) for kind in types for value in getattr(kind, "values", ())]


def _keys(info: Any) -> set[str]:
    """Every key of a type, at any depth."""
    fields = getattr(info, "fields", ())
    inner = [field.type for field in fields] + list(getattr(info, "types", ()))
    inner += [info.item_type] if hasattr(info, "item_type") else []
    return {field.encode_name for field in fields}.union(*map(_keys, inner))
