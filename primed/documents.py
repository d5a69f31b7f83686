"""Reading the files that people write, however their editor saved them."""

import codecs
import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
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
_TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH}"
# TOML's four kinds of string, and its comments. One that is never closed runs on to the end.
_NOT_SYNTAX = re.compile(
    r'"""(?:[^"\\]++|\\.|"{1,2}+(?!"))*+"{0,5}'
    r"|'''(?:[^']++|'{1,2}+(?!'))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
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
    if _LONG_KEY.search(_NOT_SYNTAX.sub("_", text)):  # tomllib's work grows as its square
        raise DocumentError(_TOO_DEEP)
    try:
        table: dict[str, Any] = _normalised(tomllib.loads(text), "", MAX_DEPTH)
    except ValueError as error:
        cause = str(error).partition("; use sys.")[0]  # Python's advice is not for our users
        raise DocumentError(f"not valid TOML: {cause}") from error
    except RecursionError as error:
        raise DocumentError(_TOO_DEEP) from error
    return table


def assign(table: dict[str, Any], assignment: str) -> None:
    """Apply `a.b=value` from a command line. A value that is not TOML is taken as text."""
    # Under an ASCII locale, Python leaves the command line's other bytes undecoded.
    assignment = assignment.encode(errors="surrogateescape").decode(errors="surrogateescape")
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
    if len(parents) >= MAX_DEPTH:
        raise DocumentError(f"{key[:20]}...: {_TOO_DEEP}")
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


def convert(
    data: object,
    kind: type[T],
    at: str = "",
    *,
    lenient: bool = False,
    other_keys: Iterable[str] = (),
) -> T:
    """Check `data` and convert it to `kind`.

    `at` is its key in the document, for error messages. If `lenient`, numbers may be in quotes.
    `other_keys` are the document's dotted keys outside `kind`, which the user may have meant.
    """
    try:
        return msgspec.convert(data, kind, strict=not lenient)
    except msgspec.ValidationError as error:
        raise DocumentError(_explained(str(error), kind, at, other_keys)) from error


def keys_of(kind: object, at: str = "") -> Iterator[str]:
    """Yield every dotted key of a type, at any depth."""
    yield from _keys(msgspec.inspect.type_info(kind), at)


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


def for_the_system(text: str) -> str:
    """Return text that reaches a program or the file system as UTF-8, whatever the locale."""
    return os.fsdecode(text.encode(errors="surrogateescape"))


def printable(text: str) -> str:
    """Replace control characters, so that untrusted text is safe in a log or on a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _normalised(value: Any, at: str, depth: int) -> Any:
    if depth == 0:
        raise DocumentError(_TOO_DEEP)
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


def _explained(message: str, kind: object, at: str, other_keys: Iterable[str]) -> str:
    """Reword msgspec's message so that the key comes first and no Python type is named."""
    problem, _, where = message.partition(" - at `$")
    path = at + where.rstrip("`")
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        path = f"{path}.{found[1]}".lstrip(".")
        problem = "unknown key" + _hint(found[1], path, [*keys_of(kind, at), *other_keys])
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


def _hint(name: str, path: str, keys: list[str]) -> str:
    """Say where a key of this name belongs, or else what it may be a misspelling of."""
    here = re.sub(r"\[.*?\]", "", path.removesuffix(name)).rstrip(".")
    places = [key.rpartition(".") for key in dict.fromkeys(keys)]
    tables = [table for table, _, last in places if last == name and table != here]
    if "" in tables:
        return f"; it belongs at the top, above any [table], as `{name}`"
    if tables:
        return "; it belongs in " + " or ".join(f"[{t}], as `{t}.{name}`" for t in tables[:3])
    guesses = difflib.get_close_matches(name[:100], {last for *_, last in places} - {name}, 1)
    return "".join(f"; did you mean `{guess}`?" for guess in guesses)


def _keys(info: Any, at: str) -> Iterator[str]:
    for field in getattr(info, "fields", ()):
        yield (key := f"{at}.{field.encode_name}".lstrip("."))
        yield from _keys(field.type, key)
    for inner in (*getattr(info, "types", ()), *filter(None, [getattr(info, "item_type", None)])):
        yield from _keys(inner, at)
