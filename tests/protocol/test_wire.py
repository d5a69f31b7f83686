import hashlib
import re
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from primed import layers
from primed.protocol.addresses import parse
from primed.protocol.camp import messages as camp
from primed.protocol.layers.authentication import seal
from primed.protocol.lpbr import messages as lpbr
from primed.protocol.prime.messages import (
    MA,
    MR,
    Ack,
    Data,
    Gap,
    MeshAnnouncement,
    MeshRequest,
    Place,
    Probe,
    codec,
)
from primed.protocol.wire import MAX_MESSAGES, Cargo, Codec, FrameError

A, B, C, GROUP = map(parse, ["10.0.0.1", "10.0.0.2", "10.0.0.3", "239.1.1.1"])
BOOT = 0x01020304
VECTORS = {
    "probe": ([Probe(9)], None),
    "ack": ([Ack(9, 20)], None),
    "request": (
        [
            MeshAnnouncement(A, 1, 0),
            MeshRequest(A, 99, C, MR.PERSISTENT, 3, 0, cargo=Cargo(5, 0, b"IP")),
        ],
        None,
    ),
    "answer": ([MeshAnnouncement(C, 300, 8, remoteness=1, to_source=2)], None),
    "neighbour request": ([MeshAnnouncement(C, 300, 16, flags=MA.LOST)], None),
    "membership": ([MeshAnnouncement(GROUP, 7, 16, core=C, reach=1, parents=(B,))], None),
    "data": ([Data(A, GROUP, 254, Cargo(5, 1, b"IP"), C, A)], None),
    "gap": ([Gap(A, GROUP, 5, (2, 3))], None),
    "place": ([Probe(9), Place((1, -2, 300, 0))], None),
    "IPv6": ([MeshAnnouncement(parse("fd00::3"), 1, 8)], parse("fd00::2")),
}


def specified():
    text = (Path(__file__).parents[2] / "docs/wire-format.md").read_text()
    rows = re.findall(r"^\| (.+?) \| .* \| `([0-9a-f ]+)` \|$", text, re.MULTILINE)
    return {name: bytes.fromhex(digits) for name, digits in rows}


def frame(*messages, extra=()):
    return msgpack.packb([1, 1, BOOT, list(messages), *extra])


@pytest.mark.parametrize("name", VECTORS)
def test_frames_are_the_bytes_that_the_specification_gives(name):
    messages, sender = VECTORS[name]
    assert list(codec().encode(messages, BOOT, sender, 1472)) == [specified()[name]]
    decoded = codec().decode(specified()[name])
    assert (decoded.boot, decoded.sender, decoded.messages) == (BOOT, sender, messages)


@pytest.mark.parametrize(
    ("name", "module", "messages"),
    [
        (
            "CAMP",
            camp,
            [
                camp.Join(GROUP, 2, A),
                camp.JoinAck(GROUP, 0, C, True),
                camp.Search(A, GROUP, 9, 8, 7),
            ],
        ),
        (
            "LPBR request",
            lpbr,
            [
                lpbr.Request(
                    A, C, 9, (lpbr.Vector(A, False, (1, -2, 300, 0)), lpbr.Vector(B, False, None))
                )
            ],
        ),
        (
            "LPBR data",
            lpbr,
            [lpbr.Data(A, C, Cargo(5, 1, b"IP"), (A, B), ((2, C),), 250, 0), lpbr.Probe(9, B)],
        ),
    ],
)
def test_so_are_camps_and_lpbrs(name, module, messages):
    assert Codec(module.NUMBER, module.KINDS).decode(specified()[name]).messages == messages


@pytest.mark.parametrize(("prefix", "module"), [("Camp", camp), ("Lpbr", lpbr)])
def test_each_of_their_messages_has_a_layer_that_the_daemon_agrees_with(prefix, module):
    for kind in module.KINDS:
        layer = getattr(layers, prefix + kind.__name__)
        datagram = bytes(layers.Frame(protocol=module.NUMBER) / layer())
        (message,) = Codec(module.NUMBER, module.KINDS).decode(datagram).messages
        assert (type(message), type(layers.dissect(datagram).messages[0])) == (kind, layer)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(count=st.integers(0, 700), size=st.integers(100, 9000))
def test_a_bundle_splits_at_the_frame_size_and_loses_nothing(count, size):
    messages = [MeshAnnouncement(A, sequence * 90, sequence) for sequence in range(count)]
    frames = list(codec().encode(messages, BOOT, B, size))
    assert all(len(datagram) <= size for datagram in frames)
    parts = [codec().decode(datagram).messages for datagram in frames]
    assert [message for part in parts for message in part] == messages
    for datagram, part in zip(frames[:-1], parts, strict=False):
        assert len(datagram) > size - 49 or len(part) == MAX_MESSAGES


def test_each_frame_of_a_numbered_bundle_takes_the_next_number():
    frames = codec().encode([Probe()] * 300, BOOT, None, 9000, iter([7, 8]))
    assert [codec().decode(datagram).number for datagram in frames] == [7, 8]


def test_a_message_larger_than_a_frame_goes_alone():
    large = MeshRequest(A, 1, B, 0, 3, 0, cargo=Cargo(1, 0, bytes(1500)))
    frames = codec().encode([Probe(), large, Ack()], BOOT, None, 1472)
    assert [codec().decode(f).messages for f in frames] == [[Probe()], [large], [Ack()]]


def test_unknown_messages_and_fields_are_skipped():
    future = [2, A, 1, 8, 0, 0, 0, None, 0, [], 0, 0, "new", {(1, 2): [3]}]
    reader = codec()
    decoded = reader.decode(
        frame([99, {"any": "thing"}], future, [3, 0, 0, 1], extra=[None, None, None, "more"])
    )
    assert decoded.messages == [MeshAnnouncement(A, 1, 8), Probe()]
    assert reader.skipped == 1


@pytest.mark.parametrize(
    ("datagram", "counter"),
    [
        (b"", "malformed"),
        (b"\xc1", "malformed"),
        (b"\x91" * 60_000, "malformed"),
        (b"\xdd\xff\xff\xff\xff", "malformed"),
        (b"\xd7\xff\xff\xff\xff\xff\xff\xff\xff\xff", "malformed"),
        (frame([3]) + b"\0", "malformed"),
        (frame([3])[:-1], "malformed"),
        (frame([]), "malformed"),
        (frame([[3]]), "malformed"),
        (frame(*[[3]] * (MAX_MESSAGES + 1)), "malformed"),
        (frame([3], [2, b"x", 1, 8]), "malformed"),
        (frame([2, "CgAAAQ==", 1, 8]), "malformed"),
        (frame([2, A, 1 << 16, 8]), "malformed"),
        (frame([2, A, 1, -1]), "malformed"),
        (frame([2, A, 1, 1.5]), "malformed"),
        (frame([2, GROUP, 1, 8]), "malformed"),
        (frame([2, A, 1, 8, 0, 0, 0, B]), "malformed"),
        (frame([3], extra=[0, b"x"]), "malformed"),
        (msgpack.packb([2, "anything"]), "other_version"),
        (msgpack.packb([1, 9, BOOT, []]), "other_protocol"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:14].hex(),
)
def test_a_useless_datagram_is_refused_whole(datagram, counter):
    with pytest.raises(FrameError) as refusal:
        codec().decode(datagram)
    assert refusal.value.counter == counter


def test_a_sealed_frame_is_as_the_specification_gives_it():
    key, index, probe = bytes(range(32)), b"\x11" * 8, specified()["probe"]
    assert seal.seal([key], A, B, index, 5, probe) == specified()["sealed"]
    covered = b"\1\0" + index + (5).to_bytes(8) + b"\0\4\4" + A + B + probe
    tag = hashlib.blake2s(covered, key=key, digest_size=16).digest()
    assert msgpack.unpackb(specified()["sealed"]) == [1, 0, index, 5, B, False, probe, [tag]]
