"""Setting the kernel up to route on a radio, keeping it so, and putting it back."""

import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from ipaddress import IPv4Network

from primed.linux import filters, flows, interfaces, routes, sockets, tun
from primed.linux.errors import attempting
from primed.linux.flows import FlowWatch
from primed.linux.interfaces import Radio
from primed.linux.journal import Journal, read_sysctl, write_sysctl
from primed.linux.netlink import Netlink
from primed.linux.nl80211 import Wifi
from primed.linux.routes import Route
from primed.linux.tun import Tun


@dataclass(frozen=True, slots=True)
class Plan:
    radio: Radio
    control_port: int
    data_port: int
    # These may change while the datapath is open.
    groups: Sequence[IPv4Network]  # the multicast that we carry
    flow_interval: float
    sealed: bool  # those groups are to reach programs only by way of us


class Datapath:
    def __init__(self, netlink: Netlink, plan: Plan) -> None:
        self.netlink = netlink
        self.radio = plan.radio
        self._plan = plan
        self._journal = Journal()
        with ExitStack() as stack:
            self._open_sockets(stack)
            self.tun = stack.enter_context(Tun())
            self.wifi = stack.enter_context(Wifi(self.radio.index))
            stack.callback(self._journal.undo, netlink)
            with attempting("add our nftables table", modules=flows.MODULES):
                self.flows = stack.enter_context(FlowWatch())
                self.flows.watch(self._watched(plan))
            self.mend(())
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def change(self, plan: Plan) -> None:
        """`mend` completes it."""
        before, self._plan = self._plan, plan
        if self._watched(plan) != self._watched(before):
            with attempting("change our nftables table"):
                self.flows.watch(self._watched(plan))
        if plan.groups != before.groups:
            with attempting(f"change the tc filters of {self.radio.name}"):
                filters.divert(self.netlink, self.radio, self.tun.index, plan.groups)

    def mend(self, host_routes: Iterable[Route]) -> list[str]:
        """Make the kernel as we want it, and name the parts that were not."""
        wrong = {"sysctls": self._mend_sysctls()}
        with attempting(f"bring {tun.NAME} up"):
            wrong[tun.NAME] = interfaces.bring_up(self.netlink, self.tun.index, self.radio.mtu)
        with attempting(f"add tc filters to {self.radio.name}", modules=filters.MODULES):
            wrong["filters"] = self._mend_filters()
        with attempting("add routes"):
            wanted = {*self._standing_routes(), *host_routes}
            wrong["routes"] = routes.reconcile(self.netlink, wanted)
        return [part for part, was_wrong in wrong.items() if was_wrong]

    def _open_sockets(self, stack: ExitStack) -> None:
        radio, plan = self.radio, self._plan
        with attempting("open a raw socket"):
            self.to_radio = stack.enter_context(sockets.raw(radio))
            self.to_anywhere = stack.enter_context(sockets.raw())
        self.control = stack.enter_context(bind(radio, plan.control_port))
        sockets.expedite(self.control)
        self.data = stack.enter_context(bind(radio, plan.data_port))

    def _watched(self, plan: Plan) -> flows.Watched:
        ports, guarded = (plan.control_port, plan.data_port), plan.groups if plan.sealed else ()
        return flows.Watched(plan.radio, self.tun.index, *ports, plan.flow_interval, guarded)

    def _mend_filters(self) -> bool:
        netlink, radio, groups = self.netlink, self.radio, self._plan.groups
        if filters.are_in_place(netlink, radio, self.tun.index, groups):
            return False
        own_qdisc = not filters.has_qdisc(netlink, radio.index, radio.name)
        self._journal.note_filters(radio, own_qdisc=own_qdisc)
        if own_qdisc:
            filters.add_qdisc(netlink, radio.index)
        if not filters.has_qdisc(netlink, self.tun.index, tun.NAME):
            filters.add_qdisc(netlink, self.tun.index)
        filters.divert(netlink, radio, self.tun.index, groups)
        return True

    def _standing_routes(self) -> Iterator[Route]:
        address = self.radio.address
        # The two halves of the mesh beat the radio's own route to it, so misses come to us.
        for half in address.network.subnets():
            yield Route(half, self.tun.index, address.ip)
        # For programs that name no interface.
        for prefix in self._plan.groups:
            yield Route(prefix, self.radio.index, address.ip)

    def _mend_sysctls(self) -> bool:
        journal, radio = self._journal, self.radio
        changed = [
            journal.set_sysctl(radio, "forwarding", "1"),
            # A relay sends packets out where they came in, which the kernel takes for a mistake.
            journal.set_sysctl(None, "send_redirects", "0"),
            journal.set_sysctl(radio, "send_redirects", "0"),
            journal.set_sysctl(radio, "accept_redirects", "0"),
            # The way back to a sender may be the TUN. Loose mode allows that, and overrides strict.
            journal.set_sysctl(radio, "rp_filter", "2"),
            # To hear a neighbour that has our address. A packet socket would slow all forwarding.
            journal.set_sysctl(radio, "accept_local", "1"),
        ]
        with attempting(f"set the sysctls of {tun.NAME}"):
            for name, value in (
                ("ipv4/conf/{}/rp_filter", "2"),
                ("ipv6/conf/{}/disable_ipv6", "1"),
            ):
                with suppress(FileNotFoundError):  # a kernel without IPv6
                    if read_sysctl(name.format(tun.NAME)) != value:
                        write_sysctl(name.format(tun.NAME), value)
        return any(changed)


def bind(radio: Radio | None, port: int) -> socket.socket:
    with attempting(f"bind UDP port {port}"):
        return sockets.one_hop(radio, port)
