"""The namespaces of the supervisor and of its nodes."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from netns_lab.engines.netns.supervisor import syscalls
from netns_lab.errors import LabError


def isolate() -> bool:
    """Leave the machine's namespaces, and return whether that needed a user namespace.

    The next child that we fork is the first process of a new PID namespace.
    """
    unprivileged = False
    kinds = syscalls.NET | syscalls.MOUNT | syscalls.UTS | syscalls.PID
    try:
        try:
            syscalls.unshare(kinds)
        except PermissionError:
            unprivileged = True
            user, group = os.geteuid(), os.getegid()
            syscalls.unshare(syscalls.USER)
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"0 {user} 1")
            Path("/proc/self/gid_map").write_text(f"0 {group} 1")
            syscalls.unshare(kinds)
        syscalls.mount("none", "/", syscalls.PRIVATE_TREE)
    except OSError as error:
        raise LabError(
            f"this system does not let us make namespaces ({error.strerror});"
            " use sudo, or in a container --privileged"
        ) from error
    return unprivileged


@dataclass(frozen=True, slots=True)
class Namespaces:
    """Descriptors that keep one node's namespaces alive."""

    net: int
    mnt: int
    uts: int

    @classmethod
    def current(cls) -> Self:
        return cls(*(os.open(f"/proc/self/ns/{n}", os.O_RDONLY) for n in ("net", "mnt", "uts")))

    def enter(self) -> None:
        for descriptor in (self.net, self.mnt, self.uts):
            syscalls.setns(descriptor)

    @contextmanager
    def entered(self, home: "Namespaces") -> Iterator[None]:
        self.enter()
        try:
            yield
        finally:
            home.enter()


def create_node(home: Namespaces, hostname: str) -> Namespaces:
    """A node has its own /run, so that daemons' pid files and sockets do not collide."""
    syscalls.unshare(syscalls.NET | syscalls.MOUNT | syscalls.UTS)
    try:
        socket.sethostname(hostname)
        syscalls.mount("tmpfs", "/run")
        mount_if_allowed("sysfs", "/sys")
        return Namespaces.current()
    finally:
        home.enter()


def mount_if_allowed(kind: str, target: str) -> None:
    """A container that hides parts of /proc or /sys forbids new ones. The old ones will do."""
    with suppress(PermissionError):
        syscalls.mount(kind, target)


def set_sysctls(values: dict[str, int]) -> None:
    """Set those of /proc/sys/net that this kernel has, for the present namespace alone."""
    for name, value in values.items():
        with suppress(FileNotFoundError):
            Path("/proc/sys/net", name).write_text(str(value))
