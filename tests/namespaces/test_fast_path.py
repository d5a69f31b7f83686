"""Streams that are fast enough for a lease. Those with `path` must fare the same without one."""

import signal
import socket
from contextlib import ExitStack
from itertools import count

import pytest
import trio

from primed.packets import ip
from tests.namespaces.host import (
    add_chain,
    counters,
    fast_packets,
    findings,
    logged,
    needs_fast_path,
    sh,
    system,
)
from tests.namespaces.test_as_one_lan import EF, with_key
from tests.namespaces.test_gateways import AWAY, line
from tests.sockets import (
    GROUP,
    PATIENCE,
    PORT,
    catches_up,
    each_once,
    has_joined,
    is_for_the_data_port,
    member,
    receive,
    streaming,
    tap_on,
    udp_for,
    until,
)

GROUPS = {"ipv4": GROUP, "ipv6": "ff05::1"}
RATE = 200
PATIENT = ("--set", "parameters.probe_retry=5")  # so that a busy host breaks no link


def started(netns_mesh, path, scenario, *arguments):
    mesh = netns_mesh(scenario, start=False)
    for node in mesh:
        node.start(*arguments, wait=False)
    for node in mesh:
        node.wait_until_ready()
    if path == "fast path":
        needs_fast_path(mesh[0])
    return mesh


def linked(family, *links):
    return {"topology": {"kind": "links", "links": list(links)}, "families": family}


async def settles(path, nodes, sinks, sent):
    """Wait until the mesh has formed, and each of the nodes has had a lease if it can."""
    with trio.fail_after(PATIENCE):
        formed = len(sent) + RATE
        while len(sent) < formed or (path == "fast path" and not all(map(fast_packets, nodes))):
            for sink in sinks:
                await catches_up(sink, sent)


async def receives_all(sink, sent, count):
    """Wait for each of the next `count` datagrams, and return all that came."""
    wanted, received = {b"%d" % (len(sent) + n) for n in range(count)}, []
    while wanted:
        received.append((await receive(sink))[0])
        wanted.discard(received[-1])
    return received


@pytest.mark.parametrize("keyed", [False, True], ids=["no key", "key"])
@pytest.mark.parametrize("family", GROUPS)
async def test_copies_and_broadcasts_reach_each_member_once(
    netns_mesh, path, tmp_path, family, keyed
):
    scenario, group = linked(family, [0, 1], [1, 2], [1, 3]), GROUPS[family]
    mesh = started(netns_mesh, path, scenario, *PATIENT, *with_key(tmp_path, keyed))
    with ExitStack() as stack:
        sinks = [stack.enter_context(member(mesh[n], group)) for n in (1, 2, 3)]
        async with streaming(mesh[0], group, rate=RATE) as sent:
            await settles(path, mesh, sinks, sent)
            with tap_on(mesh[1]) as tap:
                async with trio.open_nursery() as nursery:
                    for sink in sinks:
                        nursery.start_soon(each_comes_once, sink, sent)
                frames = [tap.recv(2000) for _ in range(60)]
    broadcast = {bool(frame[0] & 1) for frame in frames if is_for_the_data_port(frame[14:])}
    assert broadcast == {False, True}
    for node in mesh:
        assert not any(counters(node).get(name) for name in ("wrong_key", "malformed"))
        assert bool(fast_packets(node)) == (path == "fast path")


async def each_comes_once(sink, sent):
    assert each_once(await receives_all(sink, sent, 60))


@pytest.mark.parametrize("hop", [0, 1])
async def test_packets_that_a_link_loses_are_recovered(netns_mesh, path, hop):
    mesh = started(netns_mesh, path, "line:3", *PATIENT)
    with member(mesh[2]) as sink, udp_for(mesh[0], GROUP) as source, trio.fail_after(3 * PATIENCE):
        for attempt in count():  # until the mesh has formed, and its lease has outlasted the cut
            async with streaming(mesh[0], GROUP, rate=RATE) as sent:
                await settles(path, mesh, [sink], sent)
            resent_before = counters(mesh[hop]).get("packets_resent", 0)
            mesh.cut(hop, hop + 1, one_way=True)
            lost, before = {b"lost %d %d" % (attempt, n) for n in range(5)}, fast_packets(mesh[hop])
            with tap_on(mesh[hop]) as tap:
                for datagram in lost:
                    await source.sendto(datagram, (GROUP, PORT))
                while not was_sent(tap, datagram):
                    pass
            by_the_kernel = fast_packets(mesh[hop]) - before >= len(lost)
            mesh.heal(hop, hop + 1, one_way=True)
            await source.sendto(b"0", (GROUP, PORT))
            while lost:
                lost.discard((await receive(sink))[0])
            resent = counters(mesh[hop]).get("packets_resent", 0) - resent_before
            if resent >= 5 and (by_the_kernel or path == "Python"):
                break


def was_sent(tap, text):
    tap.settimeout(PATIENCE)
    frame, (_, _, kind, *_) = tap.recvfrom(2000)
    return kind == socket.PACKET_OUTGOING and text in frame


async def test_a_stream_leaves_a_broken_link(netns_mesh, path):
    mesh = started(netns_mesh, path, "ring:5")
    with member(mesh[2]) as sink:
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles(path, [mesh[0], mesh[2]], [sink], sent)
            mesh.cut(1, 2)
            assert each_once([p for _ in range(50) for p in await catches_up(sink, sent)])
            await settles(path, [mesh[3], mesh[4]], [sink], sent)


@pytest.mark.parametrize("family", GROUPS)
async def test_a_packet_that_needs_fragments_is_not_overtaken(netns_mesh, path, family):
    mesh, group = (
        started(netns_mesh, path, linked(family, [0, 1], [1, 2]), *PATIENT),
        GROUPS[family],
    )
    with member(mesh[2], group) as sink, udp_for(mesh[0], group) as source:
        async with streaming(mesh[0], group, rate=RATE) as sent:
            await settles(path, mesh, [sink], sent)
        burst = [b"x%d" % n + bytes({9: 1440, 19: 3000}.get(n, 50)) for n in range(30)]
        for datagram in burst:
            await source.sendto(datagram, (group, PORT))
        received = []
        while len(received) < len(burst):
            received += [d for d in [(await receive(sink))[0]] if d.startswith(b"x")]
    assert received == burst


@pytest.mark.parametrize("family", GROUPS)
async def test_a_tunnel_keeps_its_dscp_its_route_and_its_counts(netns_mesh, path, family):
    mesh = started(netns_mesh, path, line(3, [2], 0, family=family), *PATIENT)
    marking = {"ipv4": (socket.SOL_IP, socket.IP_TOS), "ipv6": (41, socket.IPV6_TCLASS)}[family]
    to, sent = (AWAY[family], PORT), 0
    with udp_for(mesh["outside"], to[0], PORT) as sink, udp_for(mesh[0], to[0]) as source:
        source.setsockopt(*marking, EF << 2)
        with trio.fail_after(PATIENCE):
            while sent < 100 or (path == "fast path" and fast_packets(mesh[2]) < 100):
                await source.sendto(b"%d" % (sent := sent + 1), to)
                assert (await receive(sink))[0] == b"%d" % sent
                await trio.sleep(1 / RATE)
        with tap_on(mesh[1]) as tap:
            await source.sendto(b"marked", to)
            while b"marked" not in (frame := tap.recv(2000)):
                pass
    assert ip.dscp(frame[14:]) == EF
    await until(lambda: counters(mesh[2])["tunnelled_in"] == sent + 1)
    await until(lambda: counters(mesh[0])["tunnelled_out"] == sent + 1)
    assert bool(fast_packets(mesh[0])) == (path == "fast path")


async def test_the_hosts_firewall_sees_what_the_kernel_delivers(netns_mesh):
    mesh = started(netns_mesh, "fast path", "line:2", *PATIENT)
    with member(mesh[1]) as sink:
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles("fast path", mesh, [sink], sent)
            add_chain(mesh[1], "input", f"iifname wlan0 udp dport {PORT} counter drop")
            before, dropped = (
                fast_packets(mesh[1]),
                "nft list table inet t | grep -c 'packets [0-9]\\{3\\}'",
            )
            await until(lambda: sh(mesh[1], dropped + " || true").strip() == "1")
            assert fast_packets(mesh[1]) > before


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL], ids=["hang", "kill"])
@pytest.mark.slow
async def test_leases_run_out_without_the_daemon_and_cleanup_removes_the_rest(netns_mesh, fault):
    mesh = netns_mesh("line:3", start=False)
    before = system(mesh[1])
    for node in mesh:
        node.start(*PATIENT)
    needs_fast_path(mesh[1])
    with member(mesh[2]) as sink:
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles("fast path", mesh, [sink], sent)
            mesh[1].daemon.send_signal(fault)
            await until_silent(sink, sent)
    mesh[1].kill()
    assert "prime0-near" in system(mesh[1])
    mesh[1].run("primed", "--cleanup")
    assert system(mesh[1]) == before


async def until_silent(sink, sent):
    with trio.fail_after(PATIENCE):
        heard = len(sent)
        while len(sent) < heard + RATE // 2:
            with trio.move_on_after(0.05):
                await sink.recv(99)
                heard = len(sent)


@pytest.mark.slow
async def test_what_someone_deletes_of_the_fast_path_comes_back(netns_mesh):
    mesh = started(netns_mesh, "fast path", "line:2", *PATIENT)
    sh(mesh[0], "ip link delete prime0-far")
    sh(mesh[1], "tc filter delete dev wlan0 ingress")
    for node in mesh:
        logged(node, "filters")
    with member(mesh[1]) as sink:
        await until(lambda: has_joined(mesh[1]))
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles("fast path", mesh, [sink], sent)


@pytest.mark.parametrize(
    ("before", "arguments", "reason"),
    [
        ((), ("--set", "fast_path=false"), "`fast_path` is false"),
        (("setpriv", "--bounding-set=-bpf,-sys_admin"), (), "it needs CAP_BPF"),
        (("sh", "-c", 'ip link add prime0-far type bridge; exec "$@"', "-"), (), "the name prime0"),
    ],
)
@pytest.mark.slow
async def test_without_it_python_carries_all_and_doctor_says_why(
    netns_mesh, before, arguments, reason
):
    mesh = netns_mesh("line:2", start=False)
    mesh[0].start()
    needs_fast_path(mesh[0])
    mesh[1].daemon = mesh[1].spawn(*before, "primed", "wlan0", *arguments)
    mesh[1].wait_until_ready()
    assert reason in mesh[1].primectl("status")["fast_path"]["reason"]
    (note,) = (f for f in findings(mesh[1], status="note") if f["check"] == "fast path")
    assert reason in note["message"]
    with member(mesh[1]) as sink:
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles("fast path", [mesh[0]], [sink], sent)


def test_in_a_user_namespace_it_says_so(netns_mesh):
    script = """
        mount -t tmpfs none /run
        ip link add wlan0 up type veth peer other; ip link set other up
        ip address add 10.9.0.1/24 dev wlan0
        primed wlan0 & until primectl status; do sleep 0.1; done; kill $!
    """
    done = netns_mesh("line:2", start=False)[0].run("unshare", "-Urnm", "sh", "-ec", script)
    assert "a user namespace may not load BPF programs" in done.stdout


@pytest.mark.slow
async def test_a_start_without_the_journal_replaces_a_dead_daemons_program(netns_mesh):
    mesh = started(netns_mesh, "fast path", "line:2", *PATIENT)
    mesh[1].kill()
    sh(mesh[1], "rm -r /run/primed")
    mesh[1].start(*PATIENT)
    with member(mesh[1]) as sink:
        async with streaming(mesh[0], GROUP, rate=RATE) as sent:
            await settles("fast path", mesh, [sink], sent)
