"""The same frames go to a daemon with the fast path and to one without, and the same must come out.

Node 0's daemon makes one real frame, and is then stopped so that the test can send in its place.
Each case starts a stream, waits for its lease, and then sends frames that are altered at random.
Set PRIMED_SEEDS to a larger number to search for longer.
"""

import os
import select
import socket
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import count
from random import Random

import msgpack
import pytest

from primed.packets import ip
from primed.protocol import wire
from primed.protocol.layers.authentication import seal
from tests.namespaces.host import fast_packets, needs_fast_path
from tests.namespaces.test_as_one_lan import with_key
from tests.namespaces.test_fast_path import GROUPS, PATIENT
from tests.namespaces.test_gateways import AWAY, line
from tests.sockets import PATIENCE, PORT, is_for_the_data_port, member, tap_on, udp_for

SEEDS = range(int(os.environ.get("PRIMED_SEEDS", "1")))
CASES, KEY = 25, b"\xab" * 32
LINK = 14
BARRIER, WARMING = b"a barrier", b"warming"
NO_RECOVERY = ("--set", "parameters.recovery_time=0")  # what is sent again depends on timing


class Subject:
    """Node 1 of a mesh, with all that it sends on and delivers."""

    def __init__(self, stack, mesh, to, tunnel):
        self.node, self.relays, self.seen = mesh[1], not tunnel, Counter()
        self.radio, self.tap = (stack.enter_context(tap_on(mesh[n])) for n in (0, 1))
        self.sent_on = 0
        if tunnel:
            sinks = [udp_for(mesh["outside"], to, PORT)]
        else:
            sinks = [member(mesh[1], to), member(mesh[2], to)]
        self.sink = socket.socket(fileno=os.dup(sinks[0].fileno()))
        for sock in (*sinks, self.sink):
            stack.enter_context(sock)
        self.example = self._example(mesh, to, tunnel)
        mesh[0].kill()
        mesh[0].run("primed", "--cleanup")

    def _example(self, mesh, to, tunnel):
        """Return a frame of node 0's, from when the mesh has formed."""
        source = udp_for(mesh[0], to)
        with source, socket.socket(fileno=os.dup(source.fileno())) as sock:
            for _ in range(20 * PATIENCE):
                sock.sendto(WARMING, (to, PORT))
                time.sleep(0.05)
                frames = [f for f in self._read() if WARMING in f and not f[0] & 1]
                if frames and (tunnel or self.sent_on > 20):
                    return frames[0]
        raise AssertionError("no mesh formed")

    def _read(self):
        """Count what has come out, and return the frames that have come in."""
        heard = []
        while ready := select.select([self.tap, self.sink], [], [], 0)[0]:
            if self.sink in ready:
                with suppress(BlockingIOError):  # its checksum is wrong
                    self.seen["delivered", self.sink.recv(1 << 16)] += 1
            if self.tap in ready:
                frame, (_, _, kind, *_) = self.tap.recvfrom(1 << 16)
                if is_for_the_data_port(frame[LINK:]) and kind != socket.PACKET_OUTGOING:
                    heard.append(frame)
                elif is_for_the_data_port(frame[LINK:]):
                    self.sent_on += 1
                    self.seen["sent", normal_form(frame)] += 1
        return heard

    def wait_for(self, text):
        deadline = time.monotonic() + PATIENCE
        kinds = {"delivered", "sent"} if self.relays else {"delivered"}
        while kinds - {key[0] for key, n in self.seen.items() if n and text in key[1]}:
            assert select.select([self.tap, self.sink], [], [], PATIENCE)[0]
            assert time.monotonic() < deadline
            self._read()

    def take(self):
        self._read()
        seen, self.seen = self.seen, Counter()
        return {k: n for k, n in seen.items() if n and not is_ours(k[1])}


def is_ours(output):
    return BARRIER in output or WARMING in output


def normal_form(frame):
    """Check what may differ between two daemons, such as checksums and seals, and leave it out."""
    packet = frame[LINK:]
    header, inner = ip.header(packet), ip.payload(packet)
    if inner.fragment_of is not None:
        return BARRIER * (BARRIER in packet) + WARMING * (WARMING in packet) + b"in fragments"
    payload = packet[inner.start + 8 :]
    assert packet[inner.start :] == ip.udp(
        header.source, header.destination, wire.DATA_PORT, payload
    )
    if len(header.source) == 4:
        assert ip.checksum(packet[:20]) == bytes(2)
    if payload[2] == wire.SEALED:
        sealed = seal.unseal([KEY], header.source, payload)
        assert sealed.to == header.destination
        assert payload == seal.seal(
            [KEY], header.source, sealed.to, sealed.index, sealed.counter, sealed.content
        )
        payload = sealed.content
    boot = msgpack.packb(msgpack.unpackb(payload)[2])
    return frame[:LINK] + bytes([ip.dscp(packet), header.hop_limit]) + payload.replace(boot, b"", 1)


class Sender:
    """Makes frames as node 0 did for one subject. The same seed gives the same alterations."""

    def __init__(self, subject, seed):
        self.subject, self.random = subject, Random(seed)
        packet = subject.example[LINK:]
        self.outer, payload = ip.header(packet), packet[ip.payload(packet).start + 8 :]
        self.sealed = seal.unseal([KEY], self.outer.source, payload) if not payload[2] else None
        self.fields = msgpack.unpackb(self.sealed.content if self.sealed else payload)
        self.tunnel = self.fields[1] == wire.TUNNEL
        self.inner = ip.header(self.fields[3] if self.tunnel else self.fields[3][0][4][2])
        self.counters = count(10_000)
        self.begin(1)

    def begin(self, stream):
        self.stream, self.number = stream, self.random.choice([0, 100, 200, 65_400, 1 << 20])
        self.dscp, self.last = self.random.choice([0, 0, 46]), None

    def send_regular(self, text, stream=None):
        self.number += 1
        self.subject.radio.send(self._outer(self._seal(self._frame(self._packet(text), stream))))

    def send_barrier(self, text):
        """The kernel takes no frame with so long a tail, so Python has had all before it."""
        fields = msgpack.unpackb(self._frame(self._packet(text), 1))
        fields += [None] * 9 + [bytes(70)]
        self.subject.radio.send(self._outer(self._seal(msgpack.packb(fields))))

    def send_altered(self, random):
        if random.random() < 0.1 and self.last:
            self.subject.radio.send(self.last)
            return
        stage = random.choice(["none"] * 3 + ["packet", "frame", "seal", "outer"])

        def at(here, data, start=0):
            return altered(random, data, start) if stage == here else data

        size = random.choice([random.randrange(300), random.randrange(1250, 1420), 64, 128])
        packet = at("packet", self._packet(random.randbytes(size)))
        self.number += random.choice([1, 1, 1, 0, 2, 40, -3, 5000])
        self.number = max(self.number, 0)
        # The boot and the seal's index differ between the subjects, and so may their lengths.
        frame = self._frame(packet)
        frame = at("frame", frame, 3 if self.tunnel else frame.index(b"\x91\x97\x05"))
        outer = self._outer(at("seal", self._seal(frame), 13) if self.sealed else frame)
        self.last = at("outer", outer, LINK)
        if len(self.last) <= 1514:
            self.subject.radio.send(self.last)
        else:
            self.last = None

    def _packet(self, text):
        datagram = ip.udp(self.inner.source, self.inner.destination, PORT, text)
        packet = bytearray(ip.build(self.inner, datagram, tos=self.dscp << 2))
        if len(self.inner.source) == 16:
            packet[:2] = (6 << 12 | self.dscp << 6).to_bytes(2)
        return bytes(packet)

    def _frame(self, packet, stream=None):
        if self.tunnel:
            return msgpack.packb([*self.fields[:3], packet])
        data = list(self.fields[3][0])
        data[4] = (
            [stream, next(self.counters), packet] if stream else [self.stream, self.number, packet]
        )
        return msgpack.packb([*self.fields[:3], [data], *self.fields[4:]])

    def _seal(self, frame):
        if not (sealed := self.sealed):
            return frame
        return seal.seal(
            [KEY], self.outer.source, sealed.to, sealed.index, next(self.counters), frame
        )

    def _outer(self, payload):
        datagram = ip.udp(self.outer.source, self.outer.destination, wire.DATA_PORT, payload)
        return self.subject.example[:LINK] + ip.build(self.outer, datagram)


def altered(random, data, start):
    """Most changes are near the ends, where the headers and the tail are."""
    kind, room = random.random(), len(data) - start
    if kind < 0.15:
        return data[: len(data) - random.randrange(1, min(room, 25))]
    if kind < 0.25:
        return data + bytes(random.randrange(1, 4))
    near = random.randrange(min(room, 80))
    at = random.choice([start + near, start + near, len(data) - 1 - near % 25])
    return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["relay", "keyed relay", "gateway"])
@pytest.mark.parametrize("family", GROUPS)
def test_both_paths_make_the_same_of_altered_frames(netns_mesh, tmp_path, family, kind, seed):
    tunnel, arguments = kind == "gateway", with_key(tmp_path, kind == "keyed relay")
    scenario = {"topology": {"kind": "line", "nodes": 3}, "families": family}
    to = AWAY[family] if tunnel else GROUPS[family]
    with ExitStack() as stack:
        meshes = [
            netns_mesh(line(2, [1], 0, family=family) if tunnel else scenario, start=False)
            for _ in "ab"
        ]
        for mesh, setting in zip(meshes, ("true", "false"), strict=True):
            for node in mesh:
                node.start(*PATIENT, *NO_RECOVERY, *arguments, "--set", f"fast_path={setting}")
        needs_fast_path(meshes[0][1])
        senders = [Sender(Subject(stack, mesh, to, tunnel), seed) for mesh in meshes]
        fast, outputs, by_kernel = senders[0].subject.node, 0, 0
        for case in range(CASES):
            for sender in senders:
                sender.begin(case + 2)
            for step in range(6):
                warm(senders, fast)
                before = fast_packets(fast)
                results = [outcome(sender, f"{seed} {case} {step}") for sender in senders]
                assert results[0] == results[1], (case, step)
                outputs += bool(results[0])
                by_kernel += fast_packets(fast) - before
    assert outputs > CASES
    assert by_kernel > CASES


def warm(senders, fast):
    """Send until the kernel takes a packet, unless an altered number has ruined the stream."""
    before = fast_packets(fast)
    for _ in range(40):
        for sender in senders:
            sender.send_regular(WARMING)
        if fast_packets(fast) > before:
            return


def outcome(sender, name):
    """Send one altered frame, with nothing else on its way."""

    def all_output(step):
        sender.send_barrier(text := BARRIER + f"{name} {step}".encode())
        sender.subject.wait_for(text)
        return sender.subject.take()

    all_output("before")
    sender.send_altered(Random(name))
    return Counter(all_output("after")) + Counter(all_output("at last"))
