"""The configuration: defaults, then the file, then the command line."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_interface
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

from primed import documents
from primed.daemon import keys, prefixes
from primed.daemon.position import Gpsd, source_of
from primed.documents import DocumentError, listed
from primed.protocol.addresses import Address, Prefix
from primed.protocol.catalog import PROTOCOLS
from primed.protocol.contract import Fix
from primed.protocol.layers.gateways.layer import TIMEOUT
from primed.protocol.wire import CONTROL_PORT, DATA_PORT

FORMAT = 1
MAX_SIZE = 256 << 10
LOG_LEVELS = ("debug", "info", "warning", "error")

MAX_INTERFACES = MAX_BROADCAST_PORTS = 16

Port: TypeAlias = Annotated[int, Meta(ge=1, le=65535)]
Texts: TypeAlias = Annotated[list[str], Meta(max_length=64)] | str


class RadioSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """For `primed-radio`. The daemon only checks them."""

    address: str = ""
    mode: str = "ibss"
    name: str = "primed"
    frequency: Annotated[int, Meta(ge=700, le=72_000)] = 2412
    encrypt: bool = False


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    format: int = FORMAT
    interfaces: list[str] | str = []
    costs: dict[str, Annotated[float, Meta(ge=0.125, le=100)]] = {}
    families: Texts = "ipv4, ipv6"
    announce: Texts = []
    reach: Texts = []
    gateway_timeout: Annotated[float, Meta(ge=0.1, le=10)] = TIMEOUT
    lans: Texts | None = None
    joins: Texts = []
    protocol: str = "prime"
    control_port: Port = CONTROL_PORT
    data_port: Port = DATA_PORT
    groups: Texts = "224.0.0.0/4, 224.0.0.224, ff00::/8"  # the second is for Zenoh's scouting
    broadcast_ports: list[int | str] | int | str = []
    key_file: str = ""
    greet: bool = False
    fast_path: bool = True
    position: list[float] | str = ""
    log_level: str = "info"
    radio: RadioSettings = RadioSettings()
    parameters: dict[str, Any] = {}


@dataclass(frozen=True, slots=True)
class Config:
    interfaces: tuple[str, ...]
    costs: dict[str, float]
    families: tuple[int, ...]  # versions of IP
    announce: tuple[Prefix, ...]
    reach: tuple[Prefix, ...]
    gateway_timeout: float
    lans: tuple[str, ...] | None
    joins: tuple[Address, ...]
    protocol: str
    control_port: int
    data_port: int
    groups: tuple[Prefix, ...]
    broadcast_ports: tuple[int, ...]
    key_file: Path | None
    keys: tuple[bytes, ...] = field(repr=False)
    greet: bool
    fast_path: bool
    position: Fix | Gpsd | None
    log_level: str
    radio: RadioSettings
    parameters: msgspec.Struct

    def cost_of(self, interface: str) -> float:
        return self.costs.get(documents.as_key(interface), 1.0)


def load(path: Path | None, assignments: Sequence[str] = (), **flags: object) -> Config:
    """Read the file, and apply the command line to it.

    `assignments` are the values of `--set`. `flags` holds the keys that have a flag of their own.
    """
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


def without_keys(table: dict[str, Any]) -> Config:
    """Check a configuration whose key file may not have been written yet."""
    return _checked(table, read_keys=False)


def interface_named(text: str) -> str:
    return _interfaces([text], "interfaces")[0]


def parameters_of(
    protocol: str, overrides: dict[str, Any], other_keys: Iterable[str] = ()
) -> msgspec.Struct:
    defaults = PROTOCOLS[protocol].defaults
    values = msgspec.structs.asdict(defaults)
    values |= {key: v.lower() if isinstance(v, str) else v for key, v in overrides.items()}
    return documents.convert(values, type(defaults), "parameters", other_keys=other_keys)


def parameter_keys() -> Iterator[str]:
    for protocol in PROTOCOLS.values():
        yield from documents.keys_of(type(protocol.defaults), "parameters")


def _checked(table: dict[str, Any], *, read_keys: bool = True) -> Config:
    if table.get("format", FORMAT) != FORMAT:
        raise DocumentError(f"format: this release reads format {FORMAT}, not {table['format']!r}")
    document = documents.convert(table, _Document, other_keys=parameter_keys())
    if document.control_port == document.data_port:
        raise DocumentError("data_port: must differ from control_port")
    protocol = documents.choose("protocol", document.protocol, PROTOCOLS)
    if not PROTOCOLS[protocol].carries_prefixes and (
        listed(document.announce) or listed(document.reach)
    ):
        raise DocumentError(f"protocol: {protocol} carries no prefixes, for `announce` or `reach`")
    key_file = _path(document.key_file) if document.key_file else None
    if document.radio.encrypt and read_keys and not key_file:
        raise DocumentError("radio.encrypt: it needs a `key_file`; make one with `primectl keygen`")
    interfaces = _interfaces(listed(document.interfaces), "interfaces")
    lans = None if document.lans is None else _interfaces(listed(document.lans), "lans")
    if both := set(interfaces) & set(lans or ()):
        raise DocumentError(
            f"lans: {min(both)} is an interface of the mesh, and cannot be a LAN too"
        )
    if interfaces and (unknown := document.costs.keys() - map(documents.as_key, interfaces)):
        raise DocumentError(
            f"costs.{min(unknown)}: not one of the interfaces, {', '.join(interfaces)}"
        )
    families, groups = (
        prefixes.versions(listed(document.families)),
        prefixes.groups(listed(document.groups)),
    )
    return Config(
        interfaces=interfaces,
        costs=document.costs,
        families=families,
        announce=_prefixes(document.announce, "announce", families),
        reach=_prefixes(document.reach, "reach", families),
        gateway_timeout=document.gateway_timeout,
        lans=lans,
        joins=prefixes.joins(listed(document.joins), groups),
        protocol=protocol,
        control_port=document.control_port,
        data_port=document.data_port,
        groups=groups,
        broadcast_ports=_broadcast_ports(document),
        key_file=key_file,
        keys=keys.read(key_file) if key_file and read_keys else (),
        greet=document.greet,
        fast_path=document.fast_path,
        position=source_of(document.position),
        log_level=documents.choose("log_level", document.log_level, LOG_LEVELS),
        radio=_radio(document.radio),
        parameters=parameters_of(protocol, document.parameters, documents.keys_of(_Document)),
    )


def _path(text: str) -> Path:
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return Path(documents.for_the_system(text))
    return Path(text)


def _interfaces(names: list[str], at: str) -> tuple[str, ...]:
    # A unit passes on its instance's name, in which systemd writes `mesh-0` as `mesh\x2d0`.
    names = [re.sub(r"\\x([0-9a-f]{2})", lambda m: chr(int(m[1], 16)), name) for name in names]
    for name in names:
        if not re.fullmatch(r"[!-~]{1,15}", name) or set(name) & set("/:") or not name.strip("."):
            raise DocumentError(f"{at}: {name!r} cannot be the name of an interface")
    if len(set(names)) > MAX_INTERFACES:
        raise DocumentError(f"{at}: {len(set(names))} of them, and the limit is {MAX_INTERFACES}")
    return tuple(dict.fromkeys(names))


def _broadcast_ports(document: _Document) -> tuple[int, ...]:
    given, at = document.broadcast_ports, "broadcast_ports"
    texts = listed(list(map(str, given)) if isinstance(given, list) else str(given))
    ports = set()
    for text in filter(None, texts):
        # The kernel's policy rules cannot name port 65535.
        if not (re.fullmatch(r"[0-9]{1,5}", text) and 0 < int(text) < 65535):
            raise DocumentError(f"{at}: {text[:20]!r} is not a UDP port from 1 to 65534")
        ports.add(int(text))
    if own := ports & {document.control_port, document.data_port}:
        raise DocumentError(f"{at}: {min(own)} is a port of the daemon itself")
    if len(ports) > MAX_BROADCAST_PORTS:
        raise DocumentError(f"{at}: {len(ports)} of them, and the limit is {MAX_BROADCAST_PORTS}")
    if ports and 4 not in prefixes.versions(listed(document.families)):
        raise DocumentError(f'{at}: broadcasts need "ipv4" in `families`')
    return tuple(sorted(ports))


def _prefixes(texts: list[str] | str, at: str, families: tuple[int, ...]) -> tuple[Prefix, ...]:
    found = prefixes.unicast(listed(texts), at)
    for prefix in found:
        if prefix.version not in families:
            raise DocumentError(f'{at}: {prefix} needs "ipv{prefix.version}" in `families`')
    return found


def _radio(radio: RadioSettings) -> RadioSettings:
    name = unicodedata.normalize("NFC", radio.name)  # an accent can be typed in two ways
    if not (name.isprintable() and 0 < len(name.encode()) <= 32):
        raise DocumentError("radio.name: expected 1 to 32 bytes of printable text")
    addresses = [_radio_address(text) for text in listed(radio.address) if text]
    mode = documents.choose("radio.mode", radio.mode, ("ibss", "802.11s"))
    return msgspec.structs.replace(radio, address=", ".join(addresses), mode=mode, name=name)


def _radio_address(text: str) -> str:
    try:
        parsed = ip_interface(text)
    except ValueError as error:
        raise DocumentError(f"radio.address: {error}") from error
    network, usual = parsed.network, 24 if parsed.version == 4 else 64
    if not 0 < network.prefixlen < network.max_prefixlen:
        raise DocumentError(f"radio.address: it needs the mesh's prefix, as in {parsed.ip}/{usual}")
    if parsed.ip.is_multicast or parsed.ip.is_loopback:
        raise DocumentError(f"radio.address: {parsed.ip} cannot be the address of a node")
    if network.num_addresses > 2 and parsed.ip in (network[0], network[-1]):
        raise DocumentError(f"radio.address: {parsed} is no host's; try {network[1]}")
    return str(parsed)
