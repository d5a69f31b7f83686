"""A mesh in the middle of an upgrade: the release's daemons beside today's."""

import re
import signal
import sys

import pytest

from tests.namespaces.host import fast_packets, system
from tests.namespaces.test_gateways import line
from tests.release import archive
from tests.release.surface import wait_until_ready
from tests.sockets import GROUP, catches_up, each_once, echo_over_tcp, member, streaming

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def old_python(tmp_path_factory):
    """The start of a command line that runs Python on the release's code."""
    if not archive.is_in_history():
        pytest.skip(f"this copy has no git history with the release, {archive.COMMIT}")
    return "env", f"PYTHONPATH={archive.unpack(tmp_path_factory.mktemp('release'))}", sys.executable


def start_release(node, old_python, *arguments):
    where = node.run(*old_python, "-Pc", "import primed; print(primed.__path__[0])").stdout
    assert where.strip() != str(archive.CHECKOUT / "primed")
    daemon = node.spawn(*old_python, "-Pm", "primed.cli.primed", node.interface, *arguments)
    wait_until_ready(node)
    return daemon


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
async def test_old_and_new_daemons_relay_for_each_other(netns_mesh, old_python, keyed):
    # old - new - old - new: each end reaches the other only through a relay of each kind.
    mesh = netns_mesh("line:4", start=False)
    arguments = [f"--key-file={archive.STORED / 'configuration/mesh.key'}"] * keyed
    for number in (0, 2):
        start_release(mesh[number], old_python, *arguments)
        mesh[number + 1].start(*arguments)

    for source, sink in ((mesh[0], mesh[3]), (mesh[3], mesh[0])):
        await echo_over_tcp(source, sink, sink.address, size=1 << 16)
        with member(sink) as sock:
            async with streaming(source, GROUP, rate=200) as sent:
                received = [packet for _ in range(200) for packet in await catches_up(sock, sent)]
        assert each_once(received)

    for node in (mesh[1], mesh[3]):
        assert fast_packets(node) or not node.primectl("status")["fast_path"]["on"]
    for node in mesh:
        counters = node.primectl("status")["counters"]
        refused = ("malformed", "unknown_messages", "other_version", "other_protocol", "wrong_key")
        assert [name for name in refused if counters.get(name)] == []


@pytest.mark.parametrize("old", [0, 2], ids=["old sender", "old gateway"])
async def test_a_gateway_serves_a_sender_of_the_other_version(netns_mesh, old_python, old):
    mesh = netns_mesh(line(3, [2], 0), start=False)
    flags = [["--reach=0.0.0.0/0"], [], ["--announce=0.0.0.0/0"]]
    for number, arguments in enumerate(flags):
        if number == old:
            start_release(mesh[number], old_python, *arguments)
        else:
            mesh[number].start(*arguments)
    await echo_over_tcp(mesh[0], mesh["outside"], mesh["outside"].address)


def test_a_scan_finds_the_nodes_of_the_release_too(netns_mesh, old_python):
    mesh = netns_mesh("line:4", start=False)
    for number in (0, 2):
        mesh[number].start()
        start_release(mesh[number + 1], old_python)
    scan = mesh[0].run("fping", "-aqg", "10.0.0.0/24", check=False, timeout=120)
    assert set(re.findall(r"[\d.]+", scan.stdout)) == {node.address for node in mesh}


def test_todays_cleanup_undoes_what_a_killed_release_left(netns_mesh, old_python):
    node = netns_mesh("line:2", start=False)[0]
    before = system(node)
    start_release(node, old_python).stop(signal.SIGKILL)
    assert system(node) != before

    node.run("primed", "--cleanup")

    assert system(node) == before
