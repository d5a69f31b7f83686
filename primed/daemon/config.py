"""The configuration: defaults, then the file, then the command line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Interface, IPv4Network, collapse_addresses
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

from primed import documents
from primed.daemon import keys
from primed.documents import DocumentError
from primed.linux.groups import LINK_LOCAL
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.wire import CONTROL_PORT, DATA_PORT

FORMAT = 1
MAX_SIZE = 256 << 10
LOG_LEVELS = ("debug", "info", "warning", "error")

_MULTICAST = IPv4Network("224.0.0.0/4")

Port: TypeAlias = Annotated[int, Meta(ge=1, le=65535)]


class RadioSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """For `primed-radio`. The daemon only checks them."""

    address: str = ""
    mode: str = "ibss"
    name: str = "primed"
    frequency: Annotated[int, Meta(ge=700, le=72_000)] = 2412


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    format: int = FORMAT
    interfaces: list[str] | str = []
    protocol: str = "prime"
    control_port: Port = CONTROL_PORT
    data_port: Port = DATA_PORT
    groups: Annotated[list[str], Meta(max_length=64)] | str = str(_MULTICAST)
    key_file: str = ""
    greet: bool = False
    log_level: str = "info"
    radio: RadioSettings = RadioSettings()
    parameters: dict[str, Any] = {}


@dataclass(frozen=True, slots=True)
class Config:
    interfaces: tuple[str, ...]
    protocol: str
    control_port: int
    data_port: int
    groups: tuple[IPv4Network, ...]
    key_file: Path | None
    keys: tuple[bytes, ...] = field(repr=False)
    greet: bool
    log_level: str
    radio: RadioSettings
    parameters: msgspec.Struct


def load(path: Path | None, assignments: Sequence[str] = (), **flags: object) -> Config:
    """`assignments` are `--set`'s, and `flags` the keys that have flags of their own."""
    table: dict[str, Any] = {}
    if path:
        try:
            table = documents.parse_toml(documents.decode(documents.read_bytes(path, MAX_SIZE)))
        except DocumentError as error:
            raise DocumentError(f"{path}: {error}") from error
        if isinstance(key_file := table.get("key_file"), str) and key_file:
            table["key_file"] = str(path.parent / key_file)
    for assignment in assignments:
        documents.assign(table, assignment)
    if flags.get("key_file") == "":  # an unset variable in a script must not turn the key off
        raise DocumentError("--key-file: name a file")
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
    key_file = Path(document.key_file) if document.key_file else None
    return Config(
        interfaces=_interfaces(_listed(document.interfaces)),
        protocol=protocol,
        control_port=document.control_port,
        data_port=document.data_port,
        groups=tuple(collapse_addresses(_groups(_listed(document.groups)))),
        key_file=key_file,
        keys=keys.read(key_file) if key_file else (),
        greet=document.greet,
        log_level=documents.choose("log_level", document.log_level, LOG_LEVELS),
        radio=_radio(document.radio),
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


def _radio(radio: RadioSettings) -> RadioSettings:
    if not (0 < len(radio.name.encode()) <= 32 and radio.name.isprintable()):
        raise DocumentError("radio.name: expected 1 to 32 bytes of printable text")
    address = radio.address.strip()
    if address:
        try:
            parsed = IPv4Interface(address)
        except ValueError as error:
            raise DocumentError(f"radio.address: {error}") from error
        if not 0 < parsed.network.prefixlen < 32:
            raise DocumentError(f"radio.address: it needs the mesh's prefix, as in {parsed.ip}/24")
        if parsed.network.num_addresses > 2 and parsed.ip in (
            parsed.network[0],
            parsed.network[-1],
        ):
            raise DocumentError(f"radio.address: {parsed} is no host's; try {parsed.network[1]}")
        address = str(parsed)
    mode = documents.choose("radio.mode", radio.mode, ("ibss", "802.11s"))
    return msgspec.structs.replace(radio, address=address, mode=mode)


def _groups(prefixes: list[str]) -> Iterator[IPv4Network]:
    for text in prefixes:
        try:
            prefix = IPv4Network(text)
        except ValueError as error:
            raise DocumentError(f"groups: {text!r} is not an IPv4 prefix: {error}") from error
        if not prefix.subnet_of(_MULTICAST):
            raise DocumentError(f"groups: {text} is not multicast, which is {_MULTICAST}")
        if prefix != LINK_LOCAL and prefix.supernet_of(LINK_LOCAL):
            yield from prefix.address_exclude(LINK_LOCAL)  # one hop, unless listed themselves
        else:
            yield prefix
