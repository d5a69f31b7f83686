"""A process that writes each node's frames to a pcap file. Its arguments are a path per port.

Nothing is buffered, so a file can be read while it grows, and is complete however the lab ends.
"""

import select
import socket
import struct
import sys
import time
from pathlib import Path

from netns_lab.engines.netns.common import taps

_FILE_HEADER = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 16, 1)  # Ethernet frames


def main() -> None:
    tap = taps.with_large_buffer(socket.socket(fileno=0))
    opened = {path: Path(path).open("wb", buffering=0) for path in set(sys.argv[1:])}  # noqa: SIM115
    files = [opened[path] for path in sys.argv[1:]]
    for file in opened.values():
        file.write(_FILE_HEADER)
    print(flush=True)  # ready
    while select.select([tap], [], []):
        for port, frame in taps.frames(tap):
            seconds, microseconds = divmod(time.time_ns() // 1000, 1_000_000)
            files[port].write(struct.pack("=4I", seconds, microseconds, *[len(frame)] * 2) + frame)


if __name__ == "__main__":
    main()
