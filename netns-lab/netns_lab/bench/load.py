"""Programs that send and receive as fast as they can, for a few seconds.

    python -m netns_lab.bench.load tcp-sink [SECONDS] | tcp-source ADDRESS [SECONDS]
    python -m netns_lab.bench.load group-sink | group-source

A sink prints its rate: megabits a second for TCP, and packets a second for a group.
"""

import math
import socket
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress

SECONDS = 3.0
_PORT = 7641
_GROUP = "239.1.1.1"
_PACKET = bytes(1200)
_TIMEOUT = 30.0


def tcp_sink(seconds: str | float = math.inf) -> None:
    with socket.create_server(("", _PORT)) as server:
        server.settimeout(_TIMEOUT)
        connection, _ = server.accept()
    connection.settimeout(_TIMEOUT)
    buffer, total, began = bytearray(1 << 20), 0, time.monotonic()
    while time.monotonic() - began < float(seconds) and (size := connection.recv_into(buffer)):
        total += size
    print(total * 8 / 1e6 / (time.monotonic() - began))


def tcp_source(address: str, seconds: str | float = SECONDS) -> None:
    with (
        socket.create_connection((address, _PORT), _TIMEOUT) as connection,
        suppress(ConnectionError),
    ):
        block, end = bytes(1 << 20), time.monotonic() + float(seconds)
        while time.monotonic() < end:
            connection.sendall(block)


def group_sink() -> None:
    sock = _group_socket()
    sock.bind(("", _PORT))
    index = socket.if_nametoindex("wlan0").to_bytes(4, sys.byteorder)
    request = socket.inet_aton(_GROUP) + bytes(4) + index
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    sock.settimeout(_TIMEOUT)
    while len(sock.recv(2000)) != len(_PACKET):
        pass
    # A timeout in the kernel: Python's own would add a system call to each packet.
    sock.settimeout(None)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 1, 0))
    count, began = 0, time.monotonic()
    last = began + SECONDS
    with suppress(BlockingIOError):
        while sock.recv(2000):
            count, last = count + 1, time.monotonic()
    print(count / max(SECONDS, last - began))


def group_source() -> None:
    sock = _group_socket()
    for _ in range(10):  # lets a mesh form
        sock.sendto(b"start", (_GROUP, _PORT))
        time.sleep(0.1)
    end = time.monotonic() + SECONDS
    while time.monotonic() < end:
        sock.sendto(_PACKET, (_GROUP, _PORT))


def _group_socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"wlan0")
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    return sock


if __name__ == "__main__":
    programs: dict[str, Callable[..., None]] = {
        "tcp-sink": tcp_sink,
        "tcp-source": tcp_source,
        "group-sink": group_sink,
        "group-source": group_source,
    }
    programs[sys.argv[1]](*sys.argv[2:])
