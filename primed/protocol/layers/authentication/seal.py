"""The envelope of a frame when the mesh has a key. docs/wire-format.md specifies it."""

import struct
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, msgpack

from primed.protocol.addresses import Address
from primed.protocol.layers.base import reader
from primed.protocol.wire import SEALED, U16, VERSION, FrameError, Record, WireAddress

KEY_SIZE, TAG_SIZE, NONCE_SIZE = 32, 16, 8
MAX_KEYS = 4
MAX_OVERHEAD = 48 + MAX_KEYS * (2 + TAG_SIZE)

Nonce: TypeAlias = Annotated[bytes, Meta(min_length=NONCE_SIZE, max_length=NONCE_SIZE)]
Counter: TypeAlias = Annotated[int, Meta(ge=0, le=(1 << 63) - 1)]


class Sealed(Record, frozen=True):
    version: Literal[1]
    protocol: Literal[0]
    index: Nonce  # changes when the sender restarts
    counter: Counter
    to: WireAddress | None
    handshake: bool  # whether `content` is a handshake, or else a frame
    content: bytes
    tags: Annotated[list[bytes], Meta(max_length=MAX_KEYS)]


class Handshake(Record, frozen=True):
    link_address: Annotated[bytes, Meta(max_length=32)]
    challenge: Nonce | None = None
    age: U16 = 0  # with a challenge: milliseconds for which the hearer's frames count as fresh
    answer: Nonce | None = None
    fresh: Counter = 0  # with an answer: the sender's first counter within that age


_read_sealed = reader(Sealed, "its sender has no key", "unauthenticated")
read_handshake: Callable[[bytes], Handshake] = reader(Handshake, "its handshake is malformed: {}")
_COVERED = struct.Struct("!8sQ?BB")


def seal(
    keys: Sequence[bytes],
    source: Address,
    to: Address | None,
    index: bytes,
    counter: int,
    content: bytes | Handshake,
) -> bytes:
    """There is a tag for each key, so neighbours need have only one key in common."""
    body = msgpack.encode(content) if isinstance(content, Handshake) else content
    sealed = Sealed(1, 0, index, counter, to, isinstance(content, Handshake), body, [])
    covered = _covered(sealed, source)
    sealed.tags.extend(_tag(key, covered) for key in keys)
    return msgpack.encode(sealed)


def unseal(keys: Sequence[bytes], source: Address, datagram: bytes) -> Sealed:
    """Return the envelope, if that address sent it with one of our keys. It may be a replay."""
    import hmac

    sealed: Sealed = _read_sealed(datagram)
    covered = _covered(sealed, source)
    for key in keys:
        expected = _tag(key, covered)
        if any(hmac.compare_digest(expected, tag) for tag in sealed.tags):
            return sealed
    raise FrameError("it matches none of our keys", "wrong_key")


def _covered(sealed: Sealed, source: Address) -> bytes:
    to = sealed.to or b""
    head = _COVERED.pack(sealed.index, sealed.counter, sealed.handshake, len(source), len(to))
    return b"".join((bytes((VERSION, SEALED)), head, source, to, sealed.content))


def _tag(key: bytes, covered: bytes) -> bytes:
    import hashlib  # here, since it loads 4 MiB of OpenSSL that a node without a key can spare

    return hashlib.blake2s(covered, key=key, digest_size=TAG_SIZE).digest()
