"""What we changed that would outlive a crash, written down before we change it.

A later start, or `primed --cleanup`, reads it and undoes the changes, so the settings from before
the first start are the ones that come back.
"""

import os
import socket
import sys
import tempfile
from pathlib import Path

import msgspec

from primed.linux import filters, routes
from primed.linux.errors import HostError, attempting
from primed.linux.netlink import Netlink

_SYSCTLS = Path("/proc/sys/net")
_SO_NETNS_COOKIE = 71


class _Record(msgspec.Struct):
    sysctls: dict[str, str] = {}  # path under /proc/sys/net, and its value before us
    interfaces: dict[str, bool] = {}  # those with our filters, and whether we added the qdisc


class Journal:
    def __init__(self) -> None:
        self._path = _directory() / f"netns-{_namespace()}.json"
        try:
            self._record = msgspec.json.decode(self._path.read_bytes(), type=_Record)
        except FileNotFoundError:
            self._record = _Record()
        except (OSError, msgspec.DecodeError) as error:
            raise HostError(f"cannot read {self._path}: {error}; delete it to go on") from error

    def set_sysctl(self, name: str, value: str) -> None:
        with attempting(f"set {_SYSCTLS / name}"):
            before = (_SYSCTLS / name).read_text().strip()
            if before != value:
                self._record.sysctls.setdefault(name, before)
                self._save()
                write_sysctl(name, value)

    def note_filters(self, interface: str, *, own_qdisc: bool) -> None:
        self._record.interfaces[interface] = own_qdisc
        self._save()

    def undo(self, netlink: Netlink) -> None:
        indexes = {name: index for index, name in socket.if_nameindex()}
        with attempting("remove our routes and filters"):
            routes.delete_all(netlink)
            for name, own_qdisc in self._record.interfaces.items():
                if name in indexes:
                    filters.remove(netlink, indexes[name], and_qdisc=own_qdisc)
        with attempting("restore the sysctls"):
            for name, value in self._record.sysctls.items():
                if (_SYSCTLS / name).exists():
                    write_sysctl(name, value)
            self._path.unlink(missing_ok=True)
        self._record = _Record()

    def _save(self) -> None:
        with attempting(f"write {self._path}"):
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            draft = self._path.with_suffix(".new")
            draft.write_bytes(msgspec.json.encode(self._record))
            draft.replace(self._path)


def write_sysctl(name: str, value: str) -> None:
    (_SYSCTLS / name).write_text(value)


def _directory() -> Path:
    """The first is what systemd gives a unit. The others serve in a user namespace."""
    if given := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(given.split(":")[0])
    for parent in ("/run", os.environ.get("XDG_RUNTIME_DIR")):
        if parent and os.access(parent, os.W_OK):
            return Path(parent, "primed")
    owner = Path("/proc/self/uid_map").read_text().split()[1]
    directory = Path(tempfile.gettempdir(), f"primed-{owner}-{os.geteuid()}")
    with attempting(f"create {directory}"):
        directory.mkdir(mode=0o700, exist_ok=True)
    if directory.lstat().st_uid != os.geteuid():
        raise HostError(f"{directory} is someone else's; set RUNTIME_DIRECTORY to one of yours")
    return directory


def _namespace() -> int:
    """A number for this network namespace. Its inode is reused, so that is only the fallback."""
    with socket.socket(socket.AF_UNIX) as sock:
        try:
            cookie = sock.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8)
        except OSError:  # before Linux 5.14
            return Path("/proc/self/ns/net").stat().st_ino
    return int.from_bytes(cookie, sys.byteorder)
