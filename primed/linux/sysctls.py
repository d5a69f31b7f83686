"""The kernel's settings that routing needs. Each is an interface's, or `all` or `default`."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from primed.linux import interfaces
from primed.linux.families import IPV4, IPV6, OUR_INTERFACES, Family

ALL, DEFAULT = 0, -1  # in the place of an interface's index
_ROOT = Path("/proc/sys/net")


class Key(NamedTuple):
    family: Family
    interface: int
    name: str


def folders() -> dict[int, str]:
    return interfaces.names() | {DEFAULT: "default", ALL: "all"}


def path(key: Key, folder: str) -> Path:
    return _ROOT / key.family.name / "conf" / folder / key.name


def read(key: Key, folder: str) -> str:
    """A busy daemon reads a dozen of these each second, and pathlib takes five times as long."""
    descriptor = os.open(f"{_ROOT}/{key.family.name}/conf/{folder}/{key.name}", os.O_RDONLY)
    try:
        return os.read(descriptor, 64).decode().strip()
    finally:
        os.close(descriptor)


def write(key: Key, folder: str, value: str) -> None:
    if key == (IPV6, ALL, "forwarding"):
        _set_ipv6_forwarding(value)
    else:
        path(key, folder).write_text(value)


def host_forwarding(family: Family) -> str:
    """Read the switch that a write of `all.forwarding` sets, and that we never leave changed."""
    index, folder = (ALL, "all") if family is IPV4 else (DEFAULT, "default")
    return read(Key(family, index, "forwarding"), folder)


def wanted(
    family: Family, radios: Collection[int], egress: Collection[int], filtering: str | None
) -> dict[Key, str]:
    """Return the sysctls that routing needs, in the order in which to set them.

    `filtering` is the original value of `all.rp_filter`, if we have changed it.
    """
    if family is IPV6:
        values = {Key(IPV6, index, "accept_redirects"): "0" for index in radios}
        if not path(Key(IPV6, ALL, "force_forwarding"), "all").exists():  # before Linux 6.17
            return values | {Key(IPV6, ALL, "forwarding"): "1"}
        return values | {Key(IPV6, index, "force_forwarding"): "1" for index in (*radios, *egress)}
    values = {Key(IPV4, index, "forwarding"): "1" for index in egress}
    values |= _rp_filter_per_interface(int(filtering or 0))
    # A relay sends packets out of the interface that they came in on, which would trigger
    # redirects.
    values[Key(IPV4, ALL, "send_redirects")] = "0"
    for index in radios:
        values |= {
            Key(IPV4, index, "forwarding"): "1",
            Key(IPV4, index, "send_redirects"): "0",
            Key(IPV4, index, "accept_redirects"): "0",
            # A relay has no route back to a sender outside the mesh, so even loose mode would drop
            # its packets.
            Key(IPV4, index, "rp_filter"): "0",
            # This lets us hear a neighbour that has our address. A packet socket could do the same,
            # but would slow all forwarding.
            Key(IPV4, index, "accept_local"): "1",
        }
    return values


def silence(name: str) -> None:
    """Keep the kernel from sending on an interface of ours, which only filters use."""
    with suppress(FileNotFoundError):  # a kernel without IPv6
        if read(key := Key(IPV6, ALL, "disable_ipv6"), name) != "1":
            write(key, name, "1")


def _rp_filter_per_interface(before: int) -> dict[Key, str]:
    """Turn `all.rp_filter` off, and copy its value to each interface.

    The kernel uses the greater of `all` and the interface's own value. So `all` must be 0 for a
    radio to be unfiltered, and the copies keep the other interfaces filtered as before.
    """
    common = Key(IPV4, ALL, "rp_filter")
    least, values = max(before, int(read(common, "all"))), {}
    for index, folder in folders().items() if least else ():
        with suppress(FileNotFoundError):
            if index != ALL and folder not in OUR_INTERFACES:
                key = Key(IPV4, index, "rp_filter")
                values[key] = str(max(least, int(read(key, folder))))
    return values | {common: "0"}


def _set_ipv6_forwarding(value: str) -> None:
    """Write `all.forwarding`, and prevent its side effects.

    The write overwrites each interface's own `forwarding`, which decides whether the interface
    behaves as a host. It also drops default routes learnt from router advertisements, unless
    `accept_ra` is 2.
    """
    before: dict[Path, str] = {}
    for folder in (folder for index, folder in folders().items() if index != ALL):
        with suppress(FileNotFoundError):
            directory = _ROOT / "ipv6/conf" / folder
            before[directory / "forwarding"] = (directory / "forwarding").read_text().strip()
    accepting = [file.with_name("accept_ra") for file in before]
    before |= {file: "1" for file in accepting if file.read_text().strip() == "1"}
    try:
        for file in before.keys() & accepting:
            file.write_text("2")
        (_ROOT / "ipv6/conf/all/forwarding").write_text(value)
    finally:
        for file, old in before.items():
            with suppress(FileNotFoundError):
                if file.read_text().strip() != old:
                    file.write_text(old)
