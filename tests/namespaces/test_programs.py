"""Other people's programs, unchanged, over three hops. docs/programs.md has each setting."""

import re
import sys
from pathlib import Path

import pytest

from tests.sockets import wait_for

pytestmark = pytest.mark.slow

PROGRAMS = (sys.executable, "-P", Path(__file__).with_name("programs.py"))
SETTINGS = {
    "zenoh": [],
    "lcm": [],
    "mavlink": ["--set", "broadcast_ports=14550"],
    "zeroconf": ["--set", "groups=224.0.0.0/4,224.0.0.251"],
}


@pytest.mark.parametrize("program", SETTINGS)
def test_a_program_finds_its_peer(netns_mesh, program):
    mesh = netns_mesh("line:4", start=False)
    for node in mesh:  # the relays need no setting
        node.start(*SETTINGS[program] if node in (mesh[0], mesh[3]) else ())
    mesh[0].spawn(*PROGRAMS, program, "sender")
    assert mesh[3].run(*PROGRAMS, program, "receiver", timeout=90).stdout == "hello\n"


def test_cyclone_dds_discovers_its_peer_and_exchanges_samples(netns_mesh):
    mesh = netns_mesh("line:4")
    mesh[0].spawn("ddsperf", "-D60", "pong")
    ping = mesh[3].spawn("stdbuf", "-oL", "ddsperf", "-D60", "ping", "20Hz")
    wait_for(lambda: re.search(r"mean .* cnt [1-9]\d", ping.stdout))
