"""Descriptors of processes. Python has these calls too, but conda's builds of it leave them out."""

import ctypes
import os

_SEND_SIGNAL, _OPEN = 424, 434  # the same on every architecture

_libc = ctypes.CDLL(None, use_errno=True)


def open_process(pid: int) -> int:
    return _call(_OPEN, pid, 0)


def send_signal(descriptor: int, number: int) -> None:
    _call(_SEND_SIGNAL, descriptor, number, 0, 0)


def _call(*arguments: int) -> int:
    if (result := int(_libc.syscall(*map(ctypes.c_long, arguments)))) < 0:
        raise OSError(code := ctypes.get_errno(), os.strerror(code))
    return result
