"""Classic BPF filters, so that the kernel does not wake us for what we would throw away."""

import socket
import struct
from array import array
from collections.abc import Sequence
from typing import TypeAlias

Instruction: TypeAlias = tuple[int, int, int, int]

WORD, HALF = 0x20, 0x28
PACKET_TYPE = 0xFFFF_F004  # a special offset that loads the packet type (broadcast, multicast...)
DROP: Instruction = (0x06, 0, 0, 0)
KEEP: Instruction = (0x06, 0, 0, 0xFFFF_FFFF)
_SO_ATTACH_FILTER = 26


def load(size: int, offset: int) -> Instruction:
    """Load a value from the packet, in network byte order."""
    return size, 0, 0, offset


def if_equal(value: int, *, else_skip: int) -> Instruction:
    return 0x15, 0, else_skip, value


def drop_if(size: int, offset: int, value: int) -> list[Instruction]:
    return [load(size, offset), if_equal(value, else_skip=1), DROP]


def attach(sock: socket.socket, instructions: Sequence[Instruction]) -> None:
    code = array("B", b"".join(struct.pack("HBBI", *each) for each in instructions))
    program = struct.pack("HP", len(instructions), code.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
