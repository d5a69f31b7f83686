"""The scapy layers, by themselves. tests/namespaces/test_sniff.py holds them against daemons."""

import re
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP

from primed import layers
from primed.daemon import event_log
from tests.protocol.test_wire import specified

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", specified())
def test_the_layers_read_and_write_each_vector(name):
    packet = IP(
        bytes(IP(src="10.0.0.1", dst="10.0.0.2") / UDP(sport=6740, dport=6740) / specified()[name])
    )
    layer = packet[UDP].payload
    assert isinstance(layer, layers.Frame | layers.Sealed)
    layer.clear_cache()
    assert bytes(layer) == specified()[name]


def test_a_dissected_frame_can_be_edited_and_keeps_what_is_unknown():
    later = layers.Frame(
        messages=[layers.Probe(id=1, extra=["new"]), layers.Unknown(extra=[99, 1])]
    )
    frame = layers.Frame(bytes(later))
    frame[layers.Probe].id = 5
    again = layers.Frame(bytes(frame))
    assert (again[layers.Probe].id, again[layers.Probe].extra) == (5, ["new"])
    assert again.messages[1].extra == [99, 1]


def test_the_manual_lists_every_event_and_its_example_of_the_layers_runs():
    manual = (CHECKOUT / "docs/primectl.md").read_text()
    assert [event for event in event_log.EVENTS if f"`{event}`" not in manual] == []
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {})


def test_layers_are_found_inside_a_sealed_frame_and_a_cargo():
    cargo = layers.Cargo(packet=IP(src="10.0.0.1", dst="10.0.0.9") / UDP(sport=9, dport=9))
    frame = layers.Frame() / layers.Probe(id=3) / layers.Data(cargo=cargo)
    sealed = layers.dissect(bytes(layers.Sealed(content=frame, tags=[bytes(16)])))
    assert (sealed[layers.Probe].id, sealed[IP].dst) == (3, "10.0.0.9")
    assert "10.0.0.9" in sealed.show(dump=True)
