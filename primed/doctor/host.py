"""The interface itself, and what the daemon needs of the kernel."""

import errno
import os
import shlex
import socket
from collections.abc import Iterator

from primed.doctor.findings import Finding
from primed.linux import filters, interfaces
from primed.linux.errors import HostError
from primed.linux.netlink import Netlink


def check_tun() -> Iterator[Finding]:
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENODEV):
            yield Finding("tun", "problem", "there is no /dev/net/tun", "modprobe tun")


def check_interface(netlink: Netlink, name: str) -> Iterator[Finding]:
    try:
        radio = interfaces.find_radio(netlink, name)
        filters.has_qdisc(netlink, radio.index, name)
    except HostError as error:
        cause, _, cure = str(error).partition("; ")
        yield Finding("interface", "problem", cause, cure.split("`")[1] if "`" in cure else cure)
        return
    if radio.carrier:
        yield Finding("interface", "ok", f"{name} is up, with {radio.address}")
    else:
        cure = f"systemctl restart primed-radio@{shlex.quote(name)}"
        yield Finding("interface", "problem", f"{name} has no carrier: it is in no cell", cure)

    for index, address in interfaces.addresses_of_all(netlink):
        if index != radio.index and address.network.overlaps(radio.address.network):
            other = f"{address.network} on {socket.if_indextoname(index)}"
            message = f"the mesh, {radio.address.network}, overlaps {other}"
            yield Finding("prefix", "problem", message, "give the mesh a prefix of its own")


def check_leftovers(netlink: Netlink, name: str, index: int) -> Iterator[Finding]:
    if filters.count(netlink, index):
        message = f"a daemon that was killed has left filters on {name}, which swallow multicast"
        yield Finding("leftovers", "problem", message, "primed --cleanup")
