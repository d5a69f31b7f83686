import msgpack
import pytest

from primed.fastpath import frames
from primed.protocol.layers.authentication import seal

A, GROUP, PACKET = bytes([10, 0, 0, 1]), bytes([239, 1, 1, 1]), b"a packet"
DATA = [5, A, GROUP, 9, [70_000, 300, PACKET], A, None]
FRAME = msgpack.packb([1, 1, 7, [DATA]])


def sealed(frame, keys=1):
    return seal.seal(keys * [bytes(32)], A, A, bytes(8), 5, frame)


@pytest.mark.parametrize("frame", [FRAME, sealed(FRAME)])
def test_a_frame_is_its_parts_with_the_number_and_the_packet_between_them(frame):
    parts = frames.split(frame)
    assert parts.head + msgpack.packb(300) + msgpack.packb(parts.packet) + parts.tail == FRAME
    assert (parts.hops_left, parts.stream) == (9, frames.stream_name(A, 70_000))


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(msgpack.packb([1, 1, 7, [DATA, DATA]]), id="a bundle"),
        pytest.param(msgpack.packb([1, 1, 7, [DATA], 3]), id="numbered"),
        pytest.param(msgpack.packb([1, 1, 7, [[3, 1]]]), id="a probe"),
        pytest.param(FRAME[:-1] + b"\x91" * 1100 + b"\xc0", id="deeply nested"),
        pytest.param(sealed(FRAME, keys=2), id="two tags"),
        pytest.param(sealed(FRAME).replace(b"\x98\x01", b"\x98\xcc\x01"), id="a longer seal"),
    ],
)
def test_an_unusual_frame_has_no_parts(frame):
    assert frames.split(frame) is None
