"""The interface itself, and what the daemon needs of the kernel."""

import errno
import os
import shlex
from collections.abc import Iterator

from primed.doctor.findings import Finding
from primed.linux import attachment, filters, interfaces
from primed.linux.errors import HostError
from primed.linux.families import FAMILIES, is_within
from primed.linux.netlink import Netlink


def check_tun() -> Iterator[Finding]:
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENODEV):
            yield Finding("tun", "problem", "there is no /dev/net/tun", "modprobe tun")


def check_interface(netlink: Netlink, name: str, mesh: list[str]) -> Iterator[Finding]:
    """Check an interface's state and addresses. `mesh` names all the interfaces of its daemon."""
    try:
        found = [attachment.discover(netlink, family, mesh) for family in FAMILIES.values()]
        radios = [(each, radio) for each in found for radio in each.radios if radio.name == name]
        if not radios:
            raise HostError(
                attachment.unusable_interfaces(found).get(name, f"{name} is a second name")
            )
    except HostError as error:
        cause, _, cure = str(error).partition("; ")
        yield Finding("interface", "problem", cause, cure.split("`")[1] if "`" in cure else cure)
        return
    if radios[0][1].carrier:
        addresses = " and ".join(each.address_of(radio) for each, radio in radios)
        yield Finding("interface", "ok", f"{name} is up, with {addresses}")
    else:
        cure = f"systemctl restart primed-radio@{shlex.quote(name)}"
        yield Finding("interface", "problem", f"{name} has no carrier: it is in no cell", cure)

    names = interfaces.names()
    for each, radio in radios:
        prefix = next(prefix for prefix in each.prefixes if radio.identity in prefix)
        for other in interfaces.addresses(netlink, each.family):
            network = other.address.network
            overlaps = is_within(network, [prefix]) or is_within(prefix, [network])
            if overlaps and names.get(other.index) not in mesh:
                message = f"the mesh, {prefix}, overlaps {network} on {names.get(other.index)}"
                yield Finding("prefix", "problem", message, "give the mesh a prefix of its own")


def check_leftovers(netlink: Netlink, name: str, index: int) -> Iterator[Finding]:
    if filters.count(netlink, index):
        message = f"a daemon that was killed has left filters on {name}, which swallow traffic"
        yield Finding("leftovers", "problem", message, "primed --cleanup")
