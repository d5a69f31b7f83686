"""The Wireshark plug-in: tables that are made from `wire_schema`, and the Lua that reads them.

The head of dissector.lua describes the tables.
"""

import json
from collections.abc import Iterable
from importlib.resources import files
from typing import Any, TypeAlias

from msgspec import inspect

from primed import __version__, wire_schema
from primed.protocol import wire

Table: TypeAlias = dict[str, Any]

_WIDTH = 100  # of a line of Lua
_NESTED = ("packet", "content")  # bytes that hold another layer
# The fields that a message's line shows, after its source and destination.
_SUMMARY = {"id", "flags", "sequence", "distance", "target", "term", "rank", "asking", "isolated"}


def dissector() -> str:
    """Return the whole plug-in, as the text of one Lua file."""
    shapes = _Shapes()
    for layer, record in wire_schema.RECORDS.items():
        shapes.add_layer(layer, record)
    tables = {
        "release": __version__,
        "version": wire.VERSION,
        "ports": [wire.CONTROL_PORT, wire.DATA_PORT],
        "protocols": {
            number: {"name": protocol.name, "kinds": _by_kind(protocol.messages)}
            for number, protocol in wire_schema.PROTOCOLS.items()
        },
        "not_frames": {number: _filter(name) for number, name in wire_schema.NOT_FRAMES.items()},
        "control_payloads": _by_kind(wire_schema.CONTROL_PAYLOADS),
        "shapes": shapes.by_filter,
    }
    return (
        f"-- The Wireshark dissector of primed {__version__}, as `primectl dissector` prints it.\n"
        f"\nlocal wire = {_lua(tables)}\n\n"
        + files(__name__).joinpath("dissector.lua").read_text(encoding="utf-8")
    )


class _Shapes:
    """What each value on the wire must look like, by its name in a display filter."""

    def __init__(self) -> None:
        self.by_filter: dict[str, Table] = {}

    def add_layer(self, layer: str, record: Any) -> None:
        name = _filter(layer)
        shape = self._shape(name, inspect.type_info(record))
        self.by_filter[name] = shape | {"label": layer, "kind": wire_schema.kind_of(layer)}

    def _field(self, record: str, name: str, described: inspect.Type) -> Table:
        field: Table = {"name": name, "summary": name in _SUMMARY or None}
        if isinstance(described, inspect.UnionType):
            (described,) = (t for t in described.types if not isinstance(t, inspect.NoneType))
            field["nullable"] = True
        if isinstance(described, inspect.ListType | inspect.VarTupleType):
            field["list"] = {"min": described.min_length, "max": described.max_length}
            described = described.item_type
        if name == "messages":
            return field
        if isinstance(described, inspect.StructType) and described.cls in wire_schema.NAMES:
            return field | {"shape": _filter(wire_schema.NAMES[described.cls])}
        path = f"{record}.{name}"
        self.by_filter[path] = {"label": name} | self._shape(path, described)
        return field | {"shape": path}

    def _shape(self, path: str, described: inspect.Type) -> Table:
        _, layer, *names = path.split(".")
        match described:
            case inspect.StructType(fields=parts):
                fields = [
                    self._field(path, part.name, part.type)
                    | {"default": part.default if isinstance(part.default, int) else None}
                    for part in parts
                ]
                required = sum(part.required for part in parts)
                return {"type": "record", "fields": fields, "required": required}
            case inspect.TupleType(item_types=types):
                named = zip(wire_schema.PARTS[names[-1]], types, strict=True)
                fields = [self._field(path, *part) for part in named]
                return {"type": "record", "fields": fields, "required": len(types), "closed": True}
            case inspect.BoolType():
                return {"type": "bool"}
            case inspect.LiteralType(values=[int(value)]):
                return _integer(value, value)
            case inspect.IntType(ge=None, le=None):  # a frame's version and protocol
                return _integer(0, 0xFFFF_FFFF)
            case inspect.IntType(ge=int(low), le=high):
                flags = wire_schema.FLAGS[layer] if names == ["flags"] else None
                return _integer(low, (1 << 64) - 1 if high is None else high) | {"flags": flags}
            case inspect.BytesType(min_length=shortest, max_length=longest):
                kind = names[0] if names[0] in _NESTED else "bytes"
                kind = "address" if names[0] in wire_schema.ADDRESSES else kind
                return {"type": kind, "min": shortest, "max": longest}
        raise TypeError(f"the dissector cannot show {path}, which is {described}")


def _integer(low: int, high: int) -> Table:
    """The narrowest of Wireshark's types that holds the range."""
    signed = low < 0
    bits = next(n for n in (8, 16, 32, 64) if max(high, ~low).bit_length() + signed <= n)
    if bits == 64 and low:
        raise TypeError("the dissector's 64-bit integers must start from 0")
    if bits == 64:  # Lua 5.2 has only doubles, which cannot hold the limit
        return {"type": "uint64", "max": f"{high:016x}"}
    return {
        "type": "integer",
        "width": f"{'' if signed else 'u'}int{bits}",
        "min": low,
        "max": high,
    }


def _filter(layer: str) -> str:
    return f"primed.{layer.lower()}"


def _by_kind(layers: Iterable[str]) -> dict[int | None, str]:
    return {wire_schema.kind_of(layer): _filter(layer) for layer in layers}


def _lua(value: Any, indent: str = "") -> str:
    """A Lua literal. A key whose value is None is left out, which makes it nil."""
    inner = indent + "  "
    if isinstance(value, dict):
        items = [f"{_key(k)} = {_lua(v, inner)}" for k, v in value.items() if v is not None]
    elif isinstance(value, list | tuple):
        items = [_lua(item, inner) for item in value]
    else:
        return json.dumps(value)
    line = "{" + ", ".join(items) + "}"
    if len(indent + line) <= _WIDTH and "\n" not in line:
        return line
    return "{\n" + "".join(f"{inner}{item},\n" for item in items) + indent + "}"


def _key(key: str | int) -> str:
    return key if isinstance(key, str) and key.isidentifier() else f"[{json.dumps(key)}]"
