"""Cutting a data frame into the parts that are the same for each packet, and those that are not."""

from typing import NamedTuple

import msgpack

from primed.protocol import wire
from primed.protocol.addresses import Address
from primed.protocol.prime.messages import Data

_DATA = Data.__struct_config__.tag
_MAX_PART, _SEAL_HEAD, _NIL, _FALSE = 63, 13, 0xC0, b"\xc2"


class Seal(NamedTuple):
    head: bytes  # up to the counter
    sender_index: bytes
    to: Address | None
    after_counter: bytes  # up to the content


class Parts(NamedTuple):
    """A frame is its head, the packet's number, the packet and its tail. A seal may enclose it."""

    head: bytes
    packet: bytes
    tail: bytes = b""
    stream: bytes = b""  # names it. A tunnel has no stream and no number
    hops_left: int = 0
    seal: Seal | None = None


def stream_name(source: Address, stream: int) -> bytes:
    return stream.to_bytes(4, "little") + source


def split(frame: bytes) -> Parts | None:
    """Take apart a frame that the protocol has accepted or made. Only the usual kinds will do."""
    try:
        return _split(frame)
    except (ValueError, msgpack.UnpackException):  # as for a later release's field, deeply nested
        return None


def _split(frame: bytes) -> Parts | None:
    reader = msgpack.Unpacker(max_buffer_size=len(frame))
    reader.feed(frame)
    fields, _, protocol = reader.read_array_header(), reader.unpack(), reader.unpack()
    if protocol == wire.SEALED:
        return _unsealed(frame, reader) if fields == 8 else None
    reader.skip()  # the sender's boot, or a tunnel's rank
    if protocol == wire.TUNNEL:
        parts = Parts(frame[: reader.tell()], reader.unpack()) if fields == 4 else None
    else:
        parts = _data(frame, reader, fields)
    return parts if parts and max(len(parts.head), len(parts.tail)) <= _MAX_PART else None


def _unsealed(frame: bytes, reader: msgpack.Unpacker) -> Parts | None:
    index, head = reader.unpack(), frame[: reader.tell()]
    _, start, to, handshake = reader.skip(), reader.tell(), reader.unpack(), reader.unpack()
    seal = Seal(head, index, to, frame[start : reader.tell()])
    content, tags = reader.unpack(), reader.unpack()
    shortest = len(head) == _SEAL_HEAD and seal.after_counter == msgpack.packb(to) + _FALSE
    parts = split(content) if shortest and not handshake and len(tags) == 1 else None
    return parts._replace(seal=seal) if parts and parts.stream and not parts.seal else None


def _data(frame: bytes, reader: msgpack.Unpacker, fields: int) -> Parts | None:
    if reader.read_array_header() != 1:
        return None
    length = reader.read_array_header()
    if reader.unpack() != _DATA:
        return None
    source, _, hops_left = reader.unpack(), reader.skip(), reader.unpack()
    if reader.read_array_header() != 3:
        return None
    stream, head = reader.unpack(), frame[: reader.tell()]
    _, packet, tail = reader.skip(), reader.unpack(), frame[reader.tell() :]
    for _ in range(length - 5):
        reader.skip()
    if fields > 4 and frame[reader.tell()] != _NIL:
        return None  # it is numbered, so that its hearers can measure the link by each frame
    return Parts(head, packet, tail, stream_name(source, stream), hops_left)
