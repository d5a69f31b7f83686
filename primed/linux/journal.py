"""A record of our changes that would outlive a crash. Each is written down before it is made.

The next start, or `primed --cleanup`, reads the record and undoes the changes. So the settings that
come back are always those from before the first start.
"""

import os
import socket
import sys
import tempfile
from collections.abc import Container, Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from primed.linux import detour, filters, neighbors, policy, routes, sysctls
from primed.linux.errors import HostError, attempting
from primed.linux.families import FAMILIES, IPV4, Family
from primed.linux.netlink import Netlink
from primed.linux.sysctls import Key

_SO_NETNS_COOKIE = 71
# Recorded for `forwarding` where it agreed with the host's switch. That may be turned on meanwhile,
# as when Docker starts, and we must not then turn one interface off.
_AS_THE_HOST = "host"
_GONE = ":"  # no interface can have this name


class _Changes(msgspec.Struct):
    sysctls: dict[str, str] = {}  # IPv4 sysctls, with their original values
    own_qdisc: bool | None = None  # whether we made the qdisc; None until we add filters
    ipv6_sysctls: dict[str, str] = {}

    def of(self, family: Family) -> dict[str, str]:
        return self.sysctls if family is IPV4 else self.ipv6_sysctls


class Journal:
    """Records interfaces by index, which survives a rename and is not reused by a new interface."""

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

    def original(self, key: Key) -> str | None:
        """Return the value that a sysctl would have without us, or None if we have not set it."""
        value = self._record.get(key.interface, _Changes()).of(key.family).get(key.name)
        return sysctls.host_forwarding(key.family) if value == _AS_THE_HOST else value

    def set_sysctls(self, family: Family, wanted: Mapping[Key, str]) -> bool:
        """Set these sysctls, and restore any others of the family that we changed earlier.

        Return whether any of the wanted values had to be written.
        """
        folders, changed = sysctls.folders(), False
        for key, value in wanted.items():
            folder = folders.get(key.interface, _GONE)
            with attempting(f"set {sysctls.path(key, folder)}"), suppress(FileNotFoundError):
                if (original := sysctls.read(key, folder)) != value:
                    if key.name == "forwarding" and original == sysctls.host_forwarding(family):
                        original = _AS_THE_HOST
                    changes = self._record.setdefault(key.interface, _Changes())
                    changes.of(family).setdefault(key.name, original)
                    self._save()
                    sysctls.write(key, folder, value)
                    changed = True
        # Restore `all` first, so that no interface is left without reverse-path filtering.
        # `default` comes next, before a new interface can inherit our value.
        in_order = sorted(self._record.items(), key=lambda item: (item[0] != sysctls.ALL, item[0]))
        for index, changes in in_order:
            for name in [n for n in changes.of(family) if (family, index, n) not in wanted]:
                with attempting("restore the sysctls"), suppress(FileNotFoundError):  # it has gone
                    key = Key(family, index, name)
                    sysctls.write(key, folders.get(index, _GONE), self.original(key) or "")
                del changes.of(family)[name]
                self._save()
        return changed

    def record_filters(self, index: int, *, own_qdisc: bool) -> None:
        changes = self._record.setdefault(index, _Changes())
        changes.own_qdisc = own_qdisc or bool(changes.own_qdisc)
        self._save()

    def remove_filters(self, netlink: Netlink, family: Family, but: Container[int] = ()) -> None:
        for index, changes in list(self._record.items()):
            if changes.own_qdisc is not None and index not in but:
                with attempting("remove our filters"):
                    filters.remove(netlink, family, index, and_qdisc=changes.own_qdisc)
                    if not filters.count(netlink, index):  # the other family may still have some
                        changes.own_qdisc = None
                        self._save()

    def undo(self, netlink: Netlink, *families: Family) -> None:
        """Undo our changes in the given families, or in both if none is given."""
        for family in families or FAMILIES.values():
            with attempting("remove our routes"):
                policy.reconcile(netlink, family, [])
                routes.reconcile(netlink, family, set())
                neighbors.reconcile_dummies(netlink, family, [])
            self.remove_filters(netlink, family)
            with attempting("remove our veths"):
                detour.remove(netlink, family)
            self.set_sysctls(family, {})

    def _save(self) -> None:
        self._record = {i: changes for i, changes in self._record.items() if changes != _Changes()}
        with attempting(f"write {self._path}"):
            if not self._record:
                self._path.unlink(missing_ok=True)
                return
            self._path.parent.mkdir(mode=0o700, exist_ok=True)
            draft = self._path.with_suffix(".new")
            draft.write_bytes(msgspec.json.encode(self._record))
            draft.replace(self._path)


def _directory() -> Path:
    """Choose the journal's directory: systemd's, then /run, then one that a user can write to."""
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
    """Identify this network namespace by its cookie. Inodes are reused, so they are a fallback."""
    with socket.socket(socket.AF_UNIX) as sock:
        try:
            cookie = sock.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8)
        except OSError:  # before Linux 5.14
            return Path("/proc/self/ns/net").stat().st_ino
    return int.from_bytes(cookie, sys.byteorder)
