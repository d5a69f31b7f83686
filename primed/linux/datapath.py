"""Setting the kernel up to route in one family, keeping it so, and putting it back."""

import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass

from primed.linux import filters, flows, groups, interfaces, routes, sockets, sysctls
from primed.linux.attached_networks import AttachedNetworks, Lan
from primed.linux.attachment import Attachment
from primed.linux.batches import BatchSender
from primed.linux.errors import attempting
from primed.linux.families import Family, Prefix
from primed.linux.filters import EGRESS, INGRESS, Rule
from primed.linux.flows import FlowMonitor
from primed.linux.journal import Journal
from primed.linux.lans import LanSocket
from primed.linux.netlink import Netlink
from primed.linux.ports import Port
from primed.linux.proxy_joins import ProxyJoins
from primed.linux.routes import Route
from primed.linux.ruleset import RuleSettings
from primed.linux.tun import Tun

_TCP_HEADER = 20


@dataclass(frozen=True, slots=True)
class Plan:
    attachment: Attachment
    attached_networks: AttachedNetworks
    groups: tuple[Prefix, ...]  # the multicast groups that we carry
    reach: tuple[Prefix, ...]  # prefixes outside the mesh that are routed to the daemon
    tunnel_overhead: int
    flow_interval: float
    sealed: bool  # there is a key, so carried groups must reach programs only through the daemon

    @property
    def multicast_radios(self) -> list[int]:
        """The radios that multicast can arrive on.

        Programs that name no interface use the first.
        """
        radios = self.attachment.radios
        return [radio.index for radio in radios if radio.carrier] or [radios[0].index]


class Datapath:
    def __init__(
        self, netlink: Netlink, journal: Journal, family: Family, control_port: int, data_port: int
    ) -> None:
        """It routes nothing until it is given a plan."""
        self.netlink = netlink
        self.family = family
        self.ports: dict[str, Port] = {}
        self.lans: dict[str, tuple[Lan, LanSocket]] = {}
        self._journal = journal
        self._udp_ports = control_port, data_port
        self._filters: dict[tuple[int, int], list[Rule]] = {}  # as we made them
        with ExitStack() as stack:
            with attempting("open a raw socket"):
                self.unbound_raw = stack.enter_context(sockets.raw(family))
            self.tunnels = BatchSender(
                family, stack.enter_context(sockets.routed(family)), data_port, 0
            )
            self.tun = stack.enter_context(Tun(family.tun))
            stack.callback(journal.undo, netlink, family)
            with attempting("add our nftables table", modules=flows.MODULES):
                self.flows = stack.enter_context(FlowMonitor(family))
            stack.callback(self._close_all_but, [], [])
            self._proxy_joins = stack.enter_context(closing(ProxyJoins(family)))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def apply(self, plan: Plan) -> None:
        """Open the sockets and load the nftables rules for a plan. Call `reconcile` afterwards."""
        self.plan, radios = plan, plan.attachment.radios
        self._close_all_but(radios, plan.attached_networks.lans)
        settings = self._rule_settings()
        for radio in radios:
            if radio.name not in self.ports:
                self.ports[radio.name] = Port(self.family, radio, *self._udp_ports)
            mark = sockets.MARK if settings.is_gateway else 0
            self.ports[radio.name].raw.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, mark)
        for lan in plan.attached_networks.lans:
            if lan.name not in self.lans:
                with attempting(f"listen on {lan.name}"):
                    self.lans[lan.name] = lan, LanSocket(self.family, lan)
        with attempting("add our nftables table", modules=flows.MODULES):
            self.flows.configure(settings)

    def reconcile(self, host_routes: Iterable[Route]) -> list[str]:
        """Bring the kernel into line with the plan, and return the names of the parts changed."""
        wrong, name = {"sysctls": self._reconcile_sysctls()}, self.family.tun
        with attempting(f"bring {name} up"):
            wrong[name] = interfaces.bring_up(self.netlink, self.tun.index, self._least_mtu())
        wrong["filters"] = self._reconcile_filters()
        with attempting("add routes"):
            wanted = {*self._static_routes(), *host_routes}
            wrong["routes"] = routes.reconcile(self.netlink, self.family, wanted)
        return [part for part, was_wrong in wrong.items() if was_wrong]

    def joined(self, is_carried: Callable[[bytes], bool]) -> set[bytes]:
        """The groups that programs want from the mesh."""
        working, indexes = self.plan.multicast_radios, self.plan.attachment.indexes
        listed = [(i, g) for i, g in groups.joined(self.family) if i in indexes and is_carried(g)]
        with suppress(OSError):
            self._proxy_joins.update(working[0], {g for index, g in listed if index not in working})
        return {group for _, group in listed}

    def _close_all_but(self, radios: list[interfaces.Radio], lans: list[Lan]) -> None:
        for name in [name for name, port in self.ports.items() if port.radio not in radios]:
            self.ports.pop(name).close()
        for name in [name for name, (lan, _) in self.lans.items() if lan not in lans]:
            self.lans.pop(name)[1].close()

    def _least_mtu(self) -> int:
        return min(radio.mtu for radio in self.plan.attachment.radios)

    def _rule_settings(self) -> RuleSettings:
        plan = self.plan
        headers = self.family.udp_overhead + plan.tunnel_overhead + self.family.header_size
        return RuleSettings(
            tuple(radio.index for radio in plan.attachment.radios),
            tuple(plan.attachment.addresses),
            self.tun.index,
            *self._udp_ports,
            plan.flow_interval,
            blocked_groups=plan.groups if plan.sealed else (),
            mss=self._least_mtu() - headers - _TCP_HEADER if plan.reach else None,
            is_gateway=bool(plan.attached_networks.egress),
        )

    def _reconcile_filters(self) -> bool:
        plan, family, tun = self.plan, self.family, self.tun.index
        radios = plan.attachment.radios
        entering = filters.tun_ingress_rules(family, plan.multicast_radios)
        leaving = filters.radio_egress_rules(family, tun, plan.groups)
        self._journal.remove_filters(self.netlink, family, but=[radio.index for radio in radios])
        wanted = [(family.tun, tun, INGRESS, entering)]
        wanted += [(radio.name, radio.index, EGRESS, leaving) for radio in radios]
        before, self._filters, changed = self._filters, {}, False
        for name, index, side, rules in wanted:
            with attempting(f"add tc filters to {name}", modules=filters.MODULES):
                present = filters.count(self.netlink, index, side, family)
                if (before.get((index, side)), present) != (rules, len(rules)):
                    self._put_filters(name, index, side, rules)
                    changed = True
            self._filters[index, side] = rules
        return changed

    def _put_filters(self, name: str, index: int, side: int, rules: list[Rule]) -> None:
        own_qdisc = not filters.has_qdisc(self.netlink, index, name)
        if index != self.tun.index:
            self._journal.record_filters(index, own_qdisc=own_qdisc)
        if own_qdisc:
            filters.add_qdisc(self.netlink, index)
        filters.replace(self.netlink, self.family, index, side, rules)

    def _static_routes(self) -> Iterator[Route]:
        plan, tun = self.plan, self.tun.index
        attachment = plan.attachment
        # We route the two halves of each prefix. They are more specific than the interface's own
        # route, so they win without our having to remove it.
        for mesh in attachment.prefixes:
            yield from (Route(half, tun, attachment.source_for(mesh[0])) for half in mesh.subnets())
        source = attachment.default_source
        yield from (Route(prefix, tun, source) for prefix in plan.reach)
        # These routes serve programs that send multicast without naming an interface.
        for prefix in plan.groups:
            yield Route(prefix, plan.multicast_radios[0], source)

    def _reconcile_sysctls(self) -> bool:
        plan, family = self.plan, self.family
        with attempting(f"set the sysctls of {family.tun}"):
            radios = [radio.index for radio in plan.attachment.radios]
            egress = plan.attached_networks.egress | {
                lan.index for lan in plan.attached_networks.lans
            }
            filtering = self._journal.original(sysctls.Key(family, sysctls.ALL, "rp_filter"))
            changed = self._journal.set_sysctls(
                family, sysctls.wanted(family, radios, egress, filtering)
            )
            sysctls.prepare_tun(family)
        return changed
