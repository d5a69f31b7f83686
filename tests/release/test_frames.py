"""Today's code reads and writes the release's datagrams, of every protocol and layer."""

import json
from ipaddress import ip_address

import msgspec
import pytest

from primed import layers
from primed.protocol import wire
from primed.protocol.baselines import flood, odmrp, puma
from primed.protocol.camp import messages as camp
from primed.protocol.contract import FrameHeard, Neighbor
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.gateways import messages as gateways
from primed.protocol.layers.lan.election import Beacon
from primed.protocol.lpbr import messages as lpbr
from primed.protocol.prime import messages as prime
from tests.release import surface
from tests.release.archive import STORED
from tests.release.surface import limited_to

ROWS = list(map(json.loads, (STORED / "frames.jsonl").read_text().splitlines()))
PROTOCOLS = sorted({row["protocol"] for row in ROWS})
KEY = bytes.fromhex((STORED / "configuration/mesh.key").read_text())

# The modules that define the messages of each protocol number.
MODULES = {
    prime.NUMBER: [prime],
    camp.NUMBER: [camp],
    camp.UNICAST_NUMBER: [prime],
    lpbr.NUMBER: [lpbr],
    flood.NUMBER: [flood],
    odmrp.NUMBER: [flood, odmrp],
    puma.NUMBER: [flood, puma],
}
REFUSALS = ("malformed", "other_version", "other_protocol", "needs_key", "unknown_messages")


def stored(layer, protocol=None):
    """Each datagram with that outermost layer, and the address that it came from."""
    found = [
        (bytes.fromhex(row["datagram"]), ip_address(row["from"]).packed)
        for row in ROWS
        if row["fields"]["layer"] == layer and protocol in (None, row["protocol"])
    ]
    assert found
    return found


def decoded(datagram):
    """A frame, and a codec for its protocol."""
    number = msgspec.msgpack.decode(datagram)[1]
    kinds = {
        kind
        for module in MODULES[number]
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, wire.Record) and kind.__struct_config__.tag
    }
    codec = wire.Codec(number, list(kinds))
    return codec.decode(datagram), codec


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_frame_is_decoded_and_encoded_to_the_same_bytes(protocol):
    for datagram, _ in stored("Frame", protocol):
        frame, codec = decoded(datagram)
        numbers = None if frame.number is None else iter([frame.number])

        again = codec.encode(frame.messages, frame.boot, frame.sender, 1472, numbers, frame.mtu)

        assert again == [datagram]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_protocol_accepts_its_frames(protocol):
    for datagram, source in stored("Frame", protocol):
        node = surface.new(protocol, len(source))

        node.handle(FrameHeard(Neighbor("wlan0", source), datagram), 0)

        counters = node.report(0).counters
        assert [name for name in REFUSALS if counters.get(name)] == [], datagram.hex()


def test_a_sealed_frame_is_authentic_and_is_sealed_to_the_same_bytes():
    for datagram, source in stored("Sealed"):
        sealed = seal.unseal([KEY], source, datagram)
        keys = [bytes(32), KEY][-len(sealed.tags) :]
        content = seal.read_handshake(sealed.content) if sealed.handshake else sealed.content

        assert seal.seal(keys, source, sealed.to, sealed.index, sealed.counter, content) == datagram


@pytest.mark.parametrize("kind", [gateways.Tunnelled, Beacon])
def test_a_tunnel_or_lan_datagram_is_decoded_and_encoded_to_the_same_bytes(kind):
    for datagram, _ in stored(kind.__name__):
        assert msgspec.msgpack.encode(msgspec.msgpack.decode(datagram, type=kind)) == datagram


def test_a_gateways_control_payload_is_decoded_and_encoded_to_the_same_bytes():
    cargoes = (
        getattr(message, "cargo", None)
        for datagram, _ in stored("Frame", "prime")
        for message in decoded(datagram)[0].messages
    )
    payloads = [c.packet for c in cargoes if c and wire.is_control_payload(c.packet)]

    messages = list(map(gateways.read, payloads))

    assert set(map(type, messages)) == {gateways.Ask, gateways.Offer}
    assert list(map(gateways.write, messages)) == payloads


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_scapy_layers_show_the_same_fields_and_build_the_same_bytes(protocol):
    for row in (row for row in ROWS if row["protocol"] == protocol):
        layer = layers.dissect(bytes.fromhex(row["datagram"]))
        layer.clear_cache()  # or scapy would return the bytes that it was given

        assert limited_to(row["fields"], surface.fields_of(layer)) == row["fields"]
        assert bytes(layer).hex() == row["datagram"]
