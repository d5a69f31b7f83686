"""Setting the kernel up to route in one family, keeping it so, and putting it back."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import product
from typing import NamedTuple

from primed.linux import (
    detour,
    filter_rules,
    filters,
    flows,
    forwarding,
    groups,
    interfaces,
    neighbors,
    policy,
    routes,
    sockets,
    sysctls,
)
from primed.linux.attached_networks import Lan
from primed.linux.batches import BatchSender
from primed.linux.errors import attempting
from primed.linux.families import Family
from primed.linux.filters import EGRESS, INGRESS, Rule
from primed.linux.flows import FlowMonitor
from primed.linux.journal import Journal
from primed.linux.lans import LanSocket
from primed.linux.netlink import Netlink
from primed.linux.plan import Plan
from primed.linux.ports import Port
from primed.linux.proxy_joins import ProxyJoins
from primed.linux.routes import Route
from primed.linux.ruleset import RuleSettings
from primed.linux.tun import Tun

_TCP_HEADER = 20


class Programs(NamedTuple):
    """The descriptors of the fast path's programs."""

    heard: int
    caught: int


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
        self.data_port = data_port
        self._programs: Programs | None = None
        self._udp_ports = control_port, data_port
        self._filters: dict[tuple[int, int], list[Rule]] = {}  # as we made them
        with ExitStack() as stack:
            with attempting("open a raw socket"):
                self.unbound_raw = stack.enter_context(sockets.raw(family))
                self.link_layer = stack.enter_context(sockets.link_layer())
            self.tunnels = BatchSender(
                family, stack.enter_context(sockets.routed(family)), data_port, 0
            )
            self.tun = stack.enter_context(Tun(family.tun))
            with attempting("add our nftables table", modules=flows.MODULES):
                self.flows = stack.enter_context(FlowMonitor(family))
            stack.callback(journal.undo, netlink, family)  # while the table still restricts
            stack.callback(self._close_all_but, [], [])
            self._proxy_joins = stack.enter_context(closing(ProxyJoins(family)))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def use(self, programs: Programs) -> None:
        """Have these see packets before the daemon does. If the kernel refuses, nothing changes."""
        try:
            detour.reconcile(self.netlink, self.family, programs.caught)
        except OSError:
            detour.remove(self.netlink, self.family)
            raise
        self._programs = programs

    def apply(self, plan: Plan) -> None:
        """Open the sockets for a plan. Call `reconcile` afterwards."""
        self.plan, radios = plan, plan.attachment.radios
        self._close_all_but(radios, plan.attached_networks.lans)
        for radio in radios:
            if radio.name not in self.ports:
                self.ports[radio.name] = Port(self.family, radio, *self._udp_ports)
        for lan in plan.attached_networks.lans:
            if lan.name not in self.lans:
                with attempting(f"listen on {lan.name}"):
                    self.lans[lan.name] = lan, LanSocket(self.family, lan)

    def reconcile(self, host_routes: Iterable[Route]) -> list[str]:
        """Bring the kernel into line with the plan, and return the names of the parts changed."""
        plan, netlink, family = self.plan, self.netlink, self.family
        wrong, name = {"sysctls": self.reconcile_sysctls()}, self.family.tun
        with attempting(f"bring {name} up"):
            wrong[name] = interfaces.bring_up(self.netlink, self.tun.index, self._least_mtu())
        wrong["filters"] = self._reconcile_filters()
        with attempting("add routes"):
            radios = [radio.index for radio in plan.attachment.radios]
            wrong["neighbour entries"] = neighbors.reconcile_dummies(netlink, family, radios)
            wrong["routes"] = routes.reconcile(
                netlink, family, {*plan.static_routes(), *host_routes}
            )
            wrong["policy rules"] = policy.reconcile(netlink, family, plan.policy_rules())
        return [part for part, was_wrong in wrong.items() if was_wrong]

    def reconcile_sysctls(self) -> bool:
        """The nftables rules go first, since they restrict the forwarding that this turns on."""
        plan, family, networks = self.plan, self.family, self.plan.attached_networks
        radios = [radio.index for radio in plan.attachment.radios]
        egress = networks.egress | {lan.index for lan in networks.lans}
        with attempting("read the sysctls"):
            filtering = self._journal.original(sysctls.Key(family, sysctls.ALL, "rp_filter"))
            wanted = sysctls.wanted(family, radios, egress, filtering)
            settings = self._rule_settings(forwarding.restricted(self._journal, wanted))
        with attempting("add our nftables table", modules=flows.MODULES):
            self.flows.configure(settings)
        with attempting("set the sysctls"):
            changed = self._journal.set_sysctls(family, wanted)
            sysctls.silence(family.tun)
        return changed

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

    def _rule_settings(self, restricted: tuple[str, ...] | None) -> RuleSettings:
        plan, networks, names = self.plan, self.plan.attached_networks, interfaces.names()
        headers = self.family.udp_overhead + plan.tunnel_overhead + self.family.header_size
        broadcasts = product(plan.broadcast_addresses, plan.broadcast_ports)
        tunnels = plan.reach or plan.default_reach
        return RuleSettings(
            tuple(radio.name for radio in plan.attachment.radios),
            tuple(plan.attachment.addresses),
            *self._udp_ports,
            plan.flow_interval,
            blocked_groups=plan.groups if plan.sealed else (),
            blocked_broadcasts=tuple(broadcasts) if plan.sealed else (),
            mss=self._least_mtu() - headers - _TCP_HEADER if tunnels else None,
            announced=tuple(part.prefix for part in networks.reachable),
            egress=tuple(names[index] for index in sorted(networks.egress) if index in names),
            lans=tuple(lan.name for lan in networks.lans),
            bridges=plan.bridges,
            restricted=restricted,
        )

    def _reconcile_filters(self) -> bool:
        plan, family, tun = self.plan, self.family, self.tun.index
        radios = plan.attachment.radios
        entering = filter_rules.tun_ingress(family, plan.multicast_radios)
        catcher, changed = tun, False
        if self._programs:
            with attempting(f"set {family.veths[0]} up", modules=detour.MODULES):
                catcher, changed = detour.reconcile(self.netlink, family, self._programs.caught)
        leaving = filter_rules.radio_egress(plan, catcher)
        self._journal.remove_filters(self.netlink, family, but=[radio.index for radio in radios])
        wanted = [(family.tun, tun, INGRESS, entering)]
        wanted += [(radio.name, radio.index, EGRESS, leaving) for radio in radios]
        before, self._filters = self._filters, {}
        for name, index, side, rules in wanted:
            with attempting(f"add tc filters to {name}", modules=filters.MODULES):
                present = filters.count(self.netlink, index, side, family)
                if (before.get((index, side)), present) != (rules, len(rules)):
                    self._put_filters(name, index, side, rules)
                    changed = True
                if self._programs and index != tun:
                    heard = self._programs.heard
                    changed |= filters.add_program(self.netlink, family, index, heard)
            self._filters[index, side] = rules
        return changed

    def _put_filters(self, name: str, index: int, side: int, rules: list[Rule]) -> None:
        own_qdisc = not filters.has_qdisc(self.netlink, index, name)
        if index != self.tun.index:
            self._journal.record_filters(index, own_qdisc=own_qdisc)
        if own_qdisc:
            filters.add_qdisc(self.netlink, index)
        filters.remove_program(self.netlink, self.family, index)  # it may be a dead daemon's
        filters.replace(self.netlink, self.family, index, side, rules)
