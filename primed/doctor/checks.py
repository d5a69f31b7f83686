"""Which interfaces to look at, and every check in turn."""

import socket
from collections.abc import Iterator
from pathlib import Path

from primed.doctor import firewall, host, managers, radio, routing
from primed.doctor.findings import Finding
from primed.linux.families import OUR_INTERFACES
from primed.linux.netlink import Netlink
from primed.linux.nl80211 import Wifi


def run_checks(interface: str | None) -> Iterator[Finding]:
    daemon = routing.ask_daemon()
    indexes = {name: index for index, name in socket.if_nameindex()}
    names = [interface] if interface else daemon.interfaces or _likely_radios(indexes)
    yield from daemon.findings
    yield from host.check_tun()
    if not names:
        yield Finding("interface", "problem", "this host has no interface to route on")
    with Netlink() as netlink:
        for name in names:
            mesh = daemon.interfaces if name in daemon.interfaces else [name]
            yield from host.check_interface(netlink, name, mesh)
            if name in indexes:
                if not daemon.running:
                    yield from host.check_leftovers(netlink, name, indexes[name])
                yield from managers.check(name)
                with Wifi(indexes[name]) as wifi:
                    yield from radio.check(wifi, name, wants_encryption=daemon.wants_encryption)
                yield from firewall.check(netlink, name, mesh, daemon)


def _likely_radios(indexes: dict[str, int]) -> list[str]:
    names = [name for name in indexes if name not in ("lo", *OUR_INTERFACES)]
    wireless = [
        n for n in names if n.startswith("wl") or Path("/sys/class/net", n, "phy80211").exists()
    ]
    return wireless or names
