"""Turning the kernel's refusals into one line with the cause and the cure."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13}
_AS_ROOT = "run as root, or with CAP_NET_ADMIN and CAP_NET_RAW"
_NOT_BUILT_IN = {
    errno.EAFNOSUPPORT,
    errno.ENODEV,
    errno.ENOENT,
    errno.EOPNOTSUPP,
    errno.EPROTONOSUPPORT,
    errno.EINVAL,
}


class HostError(Exception):
    """This host cannot run the daemon as it stands."""


def check_privileges() -> None:
    """Check for the capabilities that routing needs, so that their lack is reported at start-up."""
    status = Path("/proc/self/status").read_text(errors="replace")
    held = int(status.partition("\nCapEff:")[2].split()[0], 16)
    if missing := [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]:
        raise HostError(f"cannot route without {' and '.join(missing)}; {_AS_ROOT}")


@contextmanager
def attempting(task: str, *, modules: str = "") -> Iterator[None]:
    """Turn an `OSError` into a `HostError` that gives the cause and the cure.

    `task` completes the words "cannot ...". `modules` names the kernel modules that the task needs.
    """
    try:
        yield
    except OSError as error:
        cause = f"cannot {task}: {error.strerror}"
        if error.errno in (errno.EPERM, errno.EACCES):
            cause += f"; {_AS_ROOT}"
        elif error.errno == errno.EROFS:
            cause += "; mount it writable (in a container, use --privileged)"
        elif error.errno == errno.EADDRINUSE:
            cause += "; stop the program that has it, or configure another port"
        elif modules and error.errno in _NOT_BUILT_IN:
            cause += f"; run `modprobe -a {modules}`, or use a kernel (5.12 or later) that has them"
        raise HostError(cause) from error
