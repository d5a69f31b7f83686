"""What we changed that would outlive a crash, written down before we change it.

A later start, or `primed --cleanup`, reads it and undoes the changes, so the settings from before
the first start are the ones that come back.
"""

import os
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import msgspec

from primed.linux import filters, routes
from primed.linux.errors import HostError, attempting
from primed.linux.interfaces import Radio
from primed.linux.netlink import Netlink

_SYSCTLS = Path("/proc/sys/net")
_SO_NETNS_COOKIE = 71


class _Changes(msgspec.Struct):
    sysctls: dict[str, str] = {}  # their values before us
    own_qdisc: bool | None = None  # None until we add filters


_ALL = 0  # in the place of an interface's index


class Journal:
    """Interfaces are noted by index, which a rename keeps and a new one of that name does not."""

    def __init__(self) -> None:
        self._path = _directory() / f"netns-{_namespace()}.json"
        try:
            self._record = msgspec.json.decode(self._path.read_bytes(), type=dict[int, _Changes])
        except FileNotFoundError:
            self._record = {}
        except (OSError, msgspec.DecodeError) as error:
            raise HostError(f"cannot read {self._path}: {error}; delete it to go on") from error

    def __bool__(self) -> bool:
        return bool(self._record)

    def set_sysctl(self, radio: Radio | None, name: str, value: str) -> bool:
        """One of a radio, or of `all`. Return False if it had that value."""
        path = f"ipv4/conf/{radio.name if radio else 'all'}/{name}"
        with attempting(f"set {_SYSCTLS / path}"):
            before = read_sysctl(path)
            if before != value:
                changes = self._record.setdefault(radio.index if radio else _ALL, _Changes())
                changes.sysctls.setdefault(name, before)
                self._save()
                write_sysctl(path, value)
        return before != value

    def note_filters(self, radio: Radio, *, own_qdisc: bool) -> None:
        changes = self._record.setdefault(radio.index, _Changes())
        changes.own_qdisc = own_qdisc or bool(changes.own_qdisc)
        self._save()

    def undo(self, netlink: Netlink) -> None:
        names = dict(socket.if_nameindex()) | {_ALL: "all"}
        present = {index: changes for index, changes in self._record.items() if index in names}
        with attempting("remove our routes and filters"):
            routes.reconcile(netlink, set())
            for index, changes in present.items():
                if changes.own_qdisc is not None:
                    filters.remove(netlink, index, and_qdisc=changes.own_qdisc)
        with attempting("restore the sysctls"):
            for index, changes in present.items():
                for name, value in changes.sysctls.items():
                    with suppress(FileNotFoundError):  # the interface has just gone
                        write_sysctl(f"ipv4/conf/{names[index]}/{name}", value)
            self._path.unlink(missing_ok=True)
        self._record = {}

    def _save(self) -> None:
        with attempting(f"write {self._path}"):
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            draft = self._path.with_suffix(".new")
            draft.write_bytes(msgspec.json.encode(self._record))
            draft.replace(self._path)


def read_sysctl(name: str) -> str:
    return (_SYSCTLS / name).read_text().strip()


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
