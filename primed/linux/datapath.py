"""Setting the kernel up to route on a radio, and putting it back."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from ipaddress import IPv4Network

from primed.linux import filters, flows, interfaces, routes, sockets, tun
from primed.linux.errors import attempting
from primed.linux.flows import FlowWatch
from primed.linux.interfaces import Radio
from primed.linux.journal import Journal, write_sysctl
from primed.linux.netlink import Netlink
from primed.linux.nl80211 import Wifi
from primed.linux.routes import Route
from primed.linux.tun import Tun


@dataclass(frozen=True, slots=True)
class Plan:
    radio: Radio
    control_port: int
    data_port: int
    groups: Sequence[IPv4Network]  # the multicast that we carry
    flow_interval: float


@dataclass(frozen=True, slots=True)
class Datapath:
    radio: Radio
    netlink: Netlink
    tun: Tun
    flows: FlowWatch
    wifi: Wifi
    control: socket.socket
    data: socket.socket
    to_radio: socket.socket
    to_anywhere: socket.socket


@contextmanager
def open_datapath(netlink: Netlink, plan: Plan) -> Iterator[Datapath]:
    radio = plan.radio
    with ExitStack() as stack:
        with attempting("open a raw socket"):
            to_radio = stack.enter_context(sockets.raw(radio))
            to_anywhere = stack.enter_context(sockets.raw())
        with attempting(f"bind UDP port {plan.control_port}"):
            control = stack.enter_context(sockets.one_hop(radio, plan.control_port))
            sockets.expedite(control)
        with attempting(f"bind UDP port {plan.data_port}"):
            data = stack.enter_context(sockets.one_hop(radio, plan.data_port))
        device = stack.enter_context(Tun())

        journal = Journal()
        journal.undo(netlink)  # whatever a crash left
        stack.callback(journal.undo, netlink)
        _set_sysctls(journal, radio)
        with attempting(f"bring {tun.NAME} up"):
            interfaces.bring_up(netlink, device.index, radio.mtu)
        with attempting("add our nftables table", modules=flows.MODULES):
            watch = stack.enter_context(FlowWatch())
            watch.start(radio, plan.control_port, plan.data_port, plan.flow_interval)
        with attempting(f"add tc filters to {radio.name}", modules=filters.MODULES):
            own_qdisc = not filters.has_qdisc(netlink, radio)
            journal.note_filters(radio.name, own_qdisc=own_qdisc)
            if own_qdisc:
                filters.add_qdisc(netlink, radio.index)
            filters.add_qdisc(netlink, device.index)
            filters.divert(netlink, radio, device.index, plan.groups)
        with attempting("add routes"):
            for route in _standing_routes(plan, device):
                routes.replace(netlink, route)

        wifi = stack.enter_context(Wifi(radio.index))
        yield Datapath(radio, netlink, device, watch, wifi, control, data, to_radio, to_anywhere)


def _standing_routes(plan: Plan, device: Tun) -> Iterator[Route]:
    address = plan.radio.address
    # The two halves of the mesh beat the radio's own route to it, so misses come to us.
    for half in address.network.subnets():
        yield Route(half, device.index, address.ip)
    # For programs that name no interface.
    for prefix in plan.groups:
        yield Route(prefix, plan.radio.index, address.ip)


def _set_sysctls(journal: Journal, radio: Radio) -> None:
    journal.set_sysctl(f"ipv4/conf/{radio.name}/forwarding", "1")
    # A relay sends packets out where they came in, which the kernel takes for a sender's mistake.
    journal.set_sysctl("ipv4/conf/all/send_redirects", "0")
    journal.set_sysctl(f"ipv4/conf/{radio.name}/send_redirects", "0")
    journal.set_sysctl(f"ipv4/conf/{radio.name}/accept_redirects", "0")
    # The way back to a sender may be the TUN. Loose mode allows that, and overrides strict.
    journal.set_sysctl(f"ipv4/conf/{radio.name}/rp_filter", "2")
    with attempting(f"set the sysctls of {tun.NAME}"):
        write_sysctl(f"ipv4/conf/{tun.NAME}/rp_filter", "2")
        with suppress(FileNotFoundError):  # a kernel without IPv6
            write_sysctl(f"ipv6/conf/{tun.NAME}/disable_ipv6", "1")
