"""The system calls for namespaces, which Python 3.11 lacks."""

import ctypes
import fcntl
import os
import signal
import socket
import struct

MOUNT, UTS, USER, PID, NET = 0x20000, 0x4000000, 0x10000000, 0x20000000, 0x40000000
PRIVATE_TREE = 0x4000 | 0x40000  # MS_REC | MS_PRIVATE

_libc = ctypes.CDLL(None, use_errno=True)
_SET_PARENT_DEATH_SIGNAL = 1
_SIOCETHTOOL, _ETHTOOL_SET_TX_CHECKSUM = 0x8946, 0x17


def unshare(kinds: int) -> None:
    _checked(_libc.unshare(kinds))


def setns(descriptor: int) -> None:
    _checked(_libc.setns(descriptor, 0))


def mount(kind: str, target: str, flags: int = 0) -> None:
    name = kind.encode()
    _checked(_libc.mount(name, target.encode(), name, ctypes.c_ulong(flags), None))


def die_with_parent() -> None:
    _checked(_libc.prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL), 0, 0, 0))


def disable_offload(interface: str) -> None:
    """Make a veth send what a radio would: frames within the MTU, with their checksums."""
    command = ctypes.create_string_buffer(struct.pack("II", _ETHTOOL_SET_TX_CHECKSUM, 0))
    request = struct.pack("16sP16x", interface.encode(), ctypes.addressof(command))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        fcntl.ioctl(sock, _SIOCETHTOOL, request)


def _checked(result: int) -> None:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
