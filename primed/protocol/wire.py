"""The frame that every protocol's messages travel in. docs/wire-format.md is the specification.

A frame is checked whole before any of it is acted on. What a later release may add, new kinds of
message and new trailing fields, is skipped.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Generic, TypeAlias, TypeVar

import msgpack
import msgspec
from msgspec import Meta

from primed.protocol.addresses import Address

VERSION = 1
MAX_MESSAGES = 256
_MAX_ENVELOPE = 32  # bytes of a frame that are not its messages

U8: TypeAlias = Annotated[int, Meta(ge=0, le=0xFF)]
U16: TypeAlias = Annotated[int, Meta(ge=0, le=0xFFFF)]
U32: TypeAlias = Annotated[int, Meta(ge=0, le=0xFFFF_FFFF)]


class FrameError(Exception):
    """A datagram that is of no use to us. `counter` names the counter that it goes in."""

    counter = "malformed"


class OtherVersionError(FrameError):
    counter = "other_version"


class OtherProtocolError(FrameError):
    counter = "other_protocol"


class Record(msgspec.Struct, array_like=True, frozen=True):
    """An array with its fields in order. A message is a record with a tag, which goes first."""


class _Envelope(Record, frozen=True):
    version: int
    protocol: int
    boot: U32
    messages: Annotated[list[list[Any]], Meta(max_length=MAX_MESSAGES)]
    number: U8 | None = None
    sender: Address | None = None

    def __post_init__(self) -> None:
        check_addresses(self.sender)


M = TypeVar("M", bound=Record)


class Frame(msgspec.Struct, Generic[M], frozen=True):
    boot: int  # changes when the sender restarts
    number: int | None  # counts the sender's broadcast bundles, so that hearers can tell their loss
    sender: Address | None  # the sender's identity, if that is not the datagram's source
    messages: list[M]
    skipped: int  # messages of unknown kinds


class Cargo(Record, frozen=True):
    """An IP packet, numbered so that copies can be told."""

    stream: U32
    number: Annotated[int, Meta(ge=0)]
    packet: bytes


def check_addresses(*addresses: Address | None) -> None:
    for address in addresses:
        if address is not None and len(address) not in (4, 16):
            raise ValueError(f"an address of {len(address)} bytes")


class Codec(Generic[M]):
    """Frames of one protocol, given its number and its kinds of message."""

    def __init__(self, protocol: int, kinds: Iterable[type[M]]) -> None:
        self._protocol = protocol
        self._kinds = {kind.__struct_config__.tag: kind for kind in kinds}
        self._packer = msgpack.Packer(default=_fields)

    def encode(
        self,
        messages: Sequence[M],
        boot: int,
        sender: Address | None,
        size: int,
        numbers: Iterator[int] | None = None,
    ) -> Iterator[bytes]:
        """Bundle messages into frames of at most `size` bytes. A larger message goes alone."""
        arrays = [_fields(message) for message in messages]
        for batch in self._batches(arrays, size - _MAX_ENVELOPE):
            frame = [
                VERSION,
                self._protocol,
                boot,
                batch,
                next(numbers) if numbers else None,
                sender,
            ]
            while frame[-1] is None:
                frame.pop()
            yield self._packer.pack(frame)

    def _batches(self, messages: list[list[Any]], room: int) -> Iterable[list[list[Any]]]:
        if len(messages) == 1:
            return [messages]
        batches: list[list[list[Any]]] = []
        used = 0
        for message in messages:
            size = len(self._packer.pack(message))
            if not batches or used + size > room or len(batches[-1]) == MAX_MESSAGES:
                batches.append([])
                used = 0
            batches[-1].append(message)
            used += size
        return batches

    def decode(self, datagram: bytes) -> Frame[M]:
        try:
            items = msgpack.unpackb(datagram, strict_map_key=False, object_pairs_hook=_skip_map)
            self._check_dialect(items)
            envelope = msgspec.convert(items, _Envelope, builtin_types=(bytes,))
            messages = [
                msgspec.convert(fields, kind, builtin_types=(bytes,))
                for fields in envelope.messages
                if (kind := self._kind_of(fields))
            ]
        except (ValueError, OverflowError, msgspec.ValidationError) as error:
            raise FrameError(str(error) or "not msgpack") from error
        skipped = len(envelope.messages) - len(messages)
        return Frame(envelope.boot, envelope.number, envelope.sender, messages, skipped)

    def _check_dialect(self, items: object) -> None:
        if not isinstance(items, list) or len(items) < 2 or type(items[0]) is not int:
            raise FrameError("not a frame")
        if items[0] != VERSION:
            raise OtherVersionError(f"wire version {items[0]}")
        if type(items[1]) is int and items[1] != self._protocol:
            raise OtherProtocolError(f"protocol {items[1]}")

    def _kind_of(self, fields: list[Any]) -> type[M] | None:
        if not fields or type(fields[0]) is not int:
            raise FrameError("a message without a kind")
        return self._kinds.get(fields[0])


def _skip_map(_pairs: object) -> dict[Any, Any]:
    """No field is a map today, and one from a later release may have keys of any type."""
    return {}


def _fields(record: Record) -> list[Any]:
    """The record as an array, less the trailing fields that have their default values."""
    fields = list(msgspec.structs.astuple(record))
    for default in reversed(record.__struct_defaults__):
        if fields[-1] != default:
            break
        fields.pop()
    tag = record.__struct_config__.tag
    return fields if tag is None else [tag, *fields]
