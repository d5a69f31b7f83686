"""The configuration: defaults, then the file, then the command line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Network, collapse_addresses
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

from primed import documents
from primed.documents import DocumentError
from primed.protocol.catalog import PROTOCOLS

FORMAT = 1
MAX_SIZE = 256 << 10
LOG_LEVELS = ("debug", "info", "warning", "error")

_MULTICAST = IPv4Network("224.0.0.0/4")
_LINK_LOCAL = IPv4Network("224.0.0.0/24")

Port: TypeAlias = Annotated[int, Meta(ge=1, le=65535)]


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    format: int = FORMAT
    interfaces: list[str] | str = []
    protocol: str = "prime"
    control_port: Port = 6740
    data_port: Port = 6741
    groups: Annotated[list[str], Meta(max_length=64)] | str = str(_MULTICAST)
    log_level: str = "info"
    parameters: dict[str, Any] = {}


@dataclass(frozen=True, slots=True)
class Config:
    interfaces: tuple[str, ...]
    protocol: str
    control_port: int
    data_port: int
    groups: tuple[IPv4Network, ...]
    log_level: str
    parameters: msgspec.Struct


def load(path: Path | None, assignments: Sequence[str] = (), **flags: object) -> Config:
    """`assignments` are `--set`'s, and `flags` the keys that have flags of their own."""
    table: dict[str, Any] = {}
    if path:
        try:
            table = documents.parse_toml(documents.decode(documents.read_bytes(path, MAX_SIZE)))
        except DocumentError as error:
            raise DocumentError(f"{path}: {error}") from error
    for assignment in assignments:
        documents.assign(table, assignment)
    table |= {key: value for key, value in flags.items() if value}
    try:
        return _checked(table)
    except DocumentError as error:
        if path and not assignments and not str(error).startswith(tuple(flags)):
            raise DocumentError(f"{path}: {error}") from error
        raise


def parameters_of(protocol: str, overrides: dict[str, Any]) -> msgspec.Struct:
    defaults = PROTOCOLS[protocol].defaults
    values = msgspec.structs.asdict(defaults)
    values |= {key: v.lower() if isinstance(v, str) else v for key, v in overrides.items()}
    return documents.convert(values, type(defaults), "parameters")


def _checked(table: dict[str, Any]) -> Config:
    if table.get("format", FORMAT) != FORMAT:
        raise DocumentError(f"format: this release reads format {FORMAT}, not {table['format']!r}")
    document = documents.convert(table, _Document)
    if document.control_port == document.data_port:
        raise DocumentError("data_port: must differ from control_port")
    protocol = documents.choose("protocol", document.protocol, PROTOCOLS)
    return Config(
        interfaces=_interfaces(_listed(document.interfaces)),
        protocol=protocol,
        control_port=document.control_port,
        data_port=document.data_port,
        groups=tuple(collapse_addresses(_groups(_listed(document.groups)))),
        log_level=documents.choose("log_level", document.log_level, LOG_LEVELS),
        parameters=parameters_of(protocol, document.parameters),
    )


def _listed(value: list[str] | str) -> list[str]:
    return [item.strip() for item in (value.split(",") if isinstance(value, str) else value)]


def _interfaces(names: list[str]) -> tuple[str, ...]:
    for name in names:
        if not re.fullmatch(r"[!-~]{1,15}", name) or set(name) & set("/:") or not name.strip("."):
            raise DocumentError(f"interfaces: {name!r} cannot be the name of an interface")
    if len(set(names)) > 1:
        raise DocumentError("interfaces: this release routes on one interface; name only one")
    return tuple(dict.fromkeys(names))


def _groups(prefixes: list[str]) -> Iterator[IPv4Network]:
    for text in prefixes:
        try:
            prefix = IPv4Network(text)
        except ValueError as error:
            raise DocumentError(f"groups: {text!r} is not an IPv4 prefix: {error}") from error
        if not prefix.subnet_of(_MULTICAST):
            raise DocumentError(f"groups: {text} is not multicast, which is {_MULTICAST}")
        if prefix != _LINK_LOCAL and prefix.supernet_of(_LINK_LOCAL):
            yield from prefix.address_exclude(_LINK_LOCAL)  # one hop, unless listed themselves
        else:
            yield prefix
