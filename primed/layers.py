"""scapy layers for the wire format. This module is public: see docs/primectl.md.

Each layer has the fields of docs/wire-format.md, with addresses as text and nil as None. They are
made from the daemon's own message types, so the two cannot drift apart. Unlike the daemon, a layer
takes values of any type and range, so that wrong frames can be seen and crafted too.
"""

import types
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, ClassVar

import msgpack
import msgspec
from scapy.fields import Field, PacketListField
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.packet import Packet, Raw, bind_bottom_up, bind_top_down

from primed.protocol import wire
from primed.protocol.baselines import flood, odmrp, puma
from primed.protocol.camp import messages as camp
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.gateways import messages as gateways
from primed.protocol.layers.lan import election
from primed.protocol.lpbr import messages as lpbr
from primed.protocol.prime import messages

__all__ = [
    "Ack",
    "Announcement",
    "Ask",
    "Beacon",
    "CampData",
    "CampFound",
    "CampHeartbeat",
    "CampJoin",
    "CampJoinAck",
    "CampQuit",
    "CampSearch",
    "Cargo",
    "Data",
    "Flooded",
    "Frame",
    "Gap",
    "Handshake",
    "JoinQuery",
    "JoinReply",
    "LpbrAck",
    "LpbrCall",
    "LpbrData",
    "LpbrError",
    "LpbrProbe",
    "LpbrReply",
    "LpbrRequest",
    "Offer",
    "Place",
    "Probe",
    "PumaAnnouncement",
    "Request",
    "Sealed",
    "Tunnelled",
    "Unknown",
    "bind",
    "dissect",
]

_ADDRESSES = {
    "source",
    "destination",
    "core",
    "next_hop",
    "previous_hop",
    "sender",
    "to",
    "parent",
    "parents",
    "spans",
    "wanted",
    "target",
    "path",
    "tree",
    "vectors",
    "lost",
}
FLAGS = {
    "request": (
        "persistent",
        "join",
        "thorough",
        "visited",
        "insistent",
        "explore",
        "opening",
        "claim",
    ),
    "announcement": ("lost", "in-use", "shared"),
}
_BLANKS = {
    "version": wire.VERSION,
    "protocol": messages.NUMBER,
    "source": "0.0.0.0",
    "destination": "0.0.0.0",
    "target": "0.0.0.0",
    "path": ["0.0.0.0"],
}


class _Value(Field[Any, Any]):
    """A field that holds a Python value as it is. Its layer does the encoding."""

    def any2i(self, pkt: Packet | None, x: Any) -> Any:
        return x

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return str(x) if self.name in _ADDRESSES else repr(x)


class _Inner(_Value):
    """A field that holds another layer, so that scapy's `in` and `[]` can find that layer."""

    holds_packets = 1


class Layer(Packet):
    """A msgpack array of its fields, after `kind` if it is a message."""

    kind: ClassVar[int | None] = None
    required: ClassVar[int] = 0  # the fields that cannot be left off

    def do_dissect(self, s: bytes) -> bytes:
        self._take(msgpack.unpackb(s, strict_map_key=False))
        self.explicit = 1
        return b""

    def self_build(self) -> bytes:
        return bytes(msgpack.packb(self._array()))

    def __iter__(self) -> Any:
        yield self.clone_with(payload=next(iter(self.payload), None), **self.fields)

    def __truediv__(self, other: Any) -> Any:
        """`Frame() / Probe()` puts the message in the frame."""
        if isinstance(self, Frame) and isinstance(other, Layer) and other.kind is not None:
            frame = self.copy()
            frame.messages = [*frame.messages, other.copy()]
            return frame
        return super().__truediv__(other)

    def mysummary(self) -> str:
        words = [type(self).__name__]
        for name, value in self.values().items():
            if name == "messages":
                words += [f"({message.summary()})" for message in value]
            else:
                words.append(f"{name}={value.summary() if isinstance(value, Packet) else value}")
        return " ".join(words)

    def values(self) -> dict[str, Any]:
        """Return the fields by name, leaving out optional trailing fields that were never set."""
        fields = list(self.fields_desc[:-1])
        while len(fields) > self.required and not self.extra and fields[-1].name not in self.fields:
            fields.pop()
        return {field.name: self.getfieldval(field.name) for field in fields}

    def _array(self) -> list[Any]:
        head = [] if self.kind is None else [self.kind]
        return head + [_to_wire(*item) for item in self.values().items()] + list(self.extra)

    def _take(self, array: Any) -> None:
        names = [field.name for field in self.fields_desc[:-1]]
        if not isinstance(array, list) or len(array) - (self.kind is not None) < self.required:
            raise ValueError(f"too short for a {type(self).__name__}")
        values = array[self.kind is not None :]
        for name, value in zip(names, values, strict=False):
            self.fields[name] = self._from_wire(name, value)
        self.fields["extra"] = values[len(names) :]

    def _from_wire(self, name: str, value: Any) -> Any:
        if name == "messages":
            return [_message(self.protocol, array) for array in value]
        if name == "cargo" and value is not None:
            return _made(Cargo, value)
        if name == "packet" and isinstance(value, bytes) and wire.is_control_payload(value):
            return _control_payload(value)
        if name == "packet" and isinstance(value, bytes) and value:
            return (IPv6 if value[0] >> 4 == 6 else IP)(value) if len(value) >= 20 else value
        if name == "content" and isinstance(value, bytes):
            return (Handshake if self.handshake else Frame)(value)
        return _address_text(value) if name in _ADDRESSES else value


def _layer(name: str, record: Any, **blanks: Any) -> Any:
    described = msgspec.structs.fields(record)
    fields: list[Any] = []
    for field in described:
        default = (_BLANKS | blanks).get(field.name, 0) if field.required else field.default
        kind = _Inner if field.name in ("cargo", "packet", "content") else _Value
        is_list = field.name == "messages"
        fields.append(PacketListField(field.name, []) if is_list else kind(field.name, default))
    body = {
        "name": name,
        "fields_desc": [*fields, _Value("extra", [])],  # what a later release has added
        "kind": getattr(record, "__origin__", record).__struct_config__.tag,
        "required": sum(field.required for field in described),
        "__module__": __name__,
    }
    return types.new_class(name, (Layer,), exec_body=lambda namespace: namespace.update(body))


Cargo = _layer("Cargo", wire.Cargo, packet=b"")
Request = _layer("Request", messages.MeshRequest)
Announcement = _layer("Announcement", messages.MeshAnnouncement)
Probe = _layer("Probe", messages.Probe)
Ack = _layer("Ack", messages.Ack)
Data = _layer("Data", messages.Data, cargo=Cargo())
Gap = _layer("Gap", messages.Gap, numbers=[])
Place = _layer("Place", messages.Place, fix=[0, 0, 0, 0])
Flooded = _layer("Flooded", flood.Packet, cargo=Cargo())
JoinQuery = _layer("JoinQuery", odmrp.Query, cargo=Cargo())
JoinReply = _layer("JoinReply", odmrp.Reply)
PumaAnnouncement = _layer("PumaAnnouncement", puma.Announcement, core="0.0.0.0", member=False)
CampData = _layer("CampData", camp.Data, cargo=Cargo())
CampJoin = _layer("CampJoin", camp.Join)
CampJoinAck = _layer("CampJoinAck", camp.JoinAck)
CampHeartbeat = _layer("CampHeartbeat", camp.Heartbeat)
CampQuit = _layer("CampQuit", camp.Quit)
CampSearch = _layer("CampSearch", camp.Search)
CampFound = _layer("CampFound", camp.Found)
LpbrData = _layer("LpbrData", lpbr.Data, cargo=Cargo(), tree=[])
LpbrRequest = _layer("LpbrRequest", lpbr.Request, vectors=[["0.0.0.0", False, None]])
LpbrCall = _layer("LpbrCall", lpbr.Call)
LpbrReply = _layer("LpbrReply", lpbr.Reply)
LpbrError = _layer("LpbrError", lpbr.Error)
LpbrProbe = _layer("LpbrProbe", lpbr.Probe)
LpbrAck = _layer("LpbrAck", lpbr.Ack)
Frame = _layer("Frame", wire.Frame[Any])
Handshake = _layer("Handshake", seal.Handshake, link_address=b"")
Sealed = _layer(
    "Sealed",
    seal.Sealed,
    protocol=wire.SEALED,
    index=bytes(8),
    to=None,
    handshake=False,
    content=b"",
    tags=[],
)
Ask = _layer("Ask", gateways.Ask, wanted=[])
Offer = _layer("Offer", gateways.Offer, spans=[])
Tunnelled = _layer("Tunnelled", gateways.Tunnelled, protocol=wire.TUNNEL, packet=b"")
Beacon = _layer("Beacon", election.Beacon, protocol=wire.LAN, asking=False, isolated=False)


class Unknown(Layer):
    """A message of a kind that this release does not have. `extra` is its whole array."""

    fields_desc = (_Value("extra", []),)  # type: ignore[assignment]


_PRIME = (Request, Announcement, Probe, Ack, Data, Gap, Place)
_PROTOCOLS = {
    messages.NUMBER: _PRIME,
    flood.NUMBER: (Flooded,),
    odmrp.NUMBER: (Flooded, JoinQuery, JoinReply),
    puma.NUMBER: (Flooded, PumaAnnouncement),
    camp.NUMBER: (CampData, CampJoin, CampJoinAck, CampHeartbeat, CampQuit, CampSearch, CampFound),
    camp.UNICAST_NUMBER: _PRIME,
    lpbr.NUMBER: (LpbrData, LpbrRequest, LpbrCall, LpbrReply, LpbrError, LpbrProbe, LpbrAck),
}
_KINDS = {(number, layer.kind): layer for number, some in _PROTOCOLS.items() for layer in some}
_NOT_FRAMES = {wire.SEALED: Sealed, wire.TUNNEL: Tunnelled, wire.LAN: Beacon}


class _Datagram(Packet):
    """A placeholder for any of our datagrams. Scapy picks the real layer from the first bytes."""

    @classmethod
    def dispatch_hook(cls, _pkt: bytes | None = None, *_args: Any, **_kargs: Any) -> Any:
        if not _pkt or _pkt[1:2] != bytes([wire.VERSION]):
            return Raw
        return _NOT_FRAMES.get(_pkt[2], Frame) if len(_pkt) > 2 else Frame


def dissect(datagram: bytes) -> Packet:
    """A UDP payload as a `Frame`, `Sealed`, `Tunnelled` or `Beacon`, or else as `Raw`."""
    try:
        return _Datagram(datagram)
    except (ValueError, TypeError, OverflowError, RecursionError):
        return Raw(datagram)


def bind(port: int) -> None:
    """Dissect this UDP port's datagrams too. 6740 and 6741 are bound already."""
    bind_bottom_up(UDP, _Datagram, dport=port)


def _message(protocol: Any, array: Any) -> Any:
    known = isinstance(array, list) and array and type(array[0]) is type(protocol) is int
    return _made(_KINDS.get((protocol, array[0]), Unknown) if known else Unknown, array)


def _control_payload(payload: bytes) -> Any:
    for layer in (Ask, Offer):
        with suppress(ValueError, TypeError):
            if payload[1:2] == bytes([layer.kind]):
                return layer(payload)
    return payload


def _made(layer: Any, array: Any) -> Any:
    made = layer()
    made._take(array)
    return made


def _address_text(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_address_text, value))
    return str(ip_address(value)) if isinstance(value, bytes) and len(value) in (4, 16) else value


def _to_wire(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_to_wire(name, item) for item in value]
    if isinstance(value, Packet):
        return (
            value._array()
            if isinstance(value, Layer) and name not in ("content", "packet")
            else bytes(value)
        )
    return ip_address(value).packed if name in _ADDRESSES and isinstance(value, str) else value


bind(wire.CONTROL_PORT)
bind(wire.DATA_PORT)
bind_top_down(UDP, Tunnelled, dport=wire.DATA_PORT)
bind_top_down(UDP, Beacon, sport=wire.CONTROL_PORT, dport=wire.CONTROL_PORT)
bind_top_down(UDP, Frame, sport=wire.CONTROL_PORT, dport=wire.CONTROL_PORT)
bind_top_down(UDP, Sealed, sport=wire.CONTROL_PORT, dport=wire.CONTROL_PORT)
