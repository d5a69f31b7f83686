"""Routing in one address family, for as long as it has an interface and the same protocol."""

import random
from collections.abc import Callable, Mapping

import trio

from primed.daemon import prefixes
from primed.daemon.config import Config
from primed.daemon.driver import Driver
from primed.daemon.event_log import EventLog
from primed.daemon.link_addresses import LinkAddresses
from primed.fastpath.start import start
from primed.fastpath.tables import Tables
from primed.linux import attached_networks, conflicts, interfaces, neighbors, routes
from primed.linux.attachment import Attachment
from primed.linux.datapath import Datapath
from primed.linux.families import IPV4, Prefix, is_within
from primed.linux.interfaces import Radio
from primed.linux.plan import Plan
from primed.protocol.contract import (
    BackOnAir,
    Interface,
    Lan,
    LansChanged,
    ParametersChanged,
    Rates,
    Setup,
)
from primed.protocol.layers.authentication import seal
from primed.protocol.layers.gateways.layer import Policy
from primed.protocol.layers.gateways.messages import MAX_SPANS, TUNNEL_OVERHEAD, Span
from primed.protocol.stack import Stack, StackSettings


class Session:
    def __init__(
        self,
        datapath: Datapath,
        attachment: Attachment,
        config: Config,
        events: EventLog,
        launch: Callable[["Session", Driver], None],
    ) -> None:
        """`launch` runs a driver as a task. Nothing is routed until the first `update`."""
        self.attachment = attachment
        self.config = config
        self.live: list[Radio] = []  # those with a carrier
        self.offers: list[Span] = []
        self.was_offline = False  # if so, other nodes may have stopped looking for us
        self._datapath = datapath
        self._events = events
        self._launch = launch
        self._launched: Driver | None = None
        self._plan: Plan | None = None
        self._attached: dict[Prefix, int] = {}
        self._link_addresses = LinkAddresses(datapath)
        started = start(datapath) if config.fast_path else "`fast_path` is false"
        self._tables = started if isinstance(started, Tables) else None
        self.why_no_fast_path = started if isinstance(started, str) else None
        self.driver = self._new_driver()

    def close(self) -> None:
        self.driver.stop()
        self._datapath.close()
        if self._tables:
            self._tables.close()

    def counters(self) -> list[Mapping[str, int]]:
        """The driver's, and those of the fast path."""
        return [self.driver.counters, self._tables.counters() if self._tables else {}]

    def can_apply(self, config: Config) -> bool:
        """Whether this session can take on `config`.

        A change of protocol or port needs a new session. No traffic is lost by that, since such a
        change cuts the node off from its old mesh anyway. A change of `fast_path` needs one too,
        and does interrupt flows.
        """
        fixed = ("protocol", "control_port", "data_port", "fast_path")
        return all(getattr(config, key) == getattr(self.config, key) for key in fixed)

    def serves(self, announced: Prefix) -> bool:
        """Whether we offer any part of an announced prefix, or it lies within the mesh."""
        offered = (span.prefix for span in self.offers if span.rank == announced.prefixlen)
        in_mesh = is_within(announced, self.attachment.prefixes)
        return in_mesh or any(is_within(part, [announced]) for part in offered)

    def conflicts(self) -> list[conflicts.Conflict]:
        plan = self._datapath.plan
        reach = self._outside_mesh(self.config.reach)
        return conflicts.find(self._datapath.netlink, plan, reach) if self.live else []

    def update(self, attachment: Attachment, config: Config) -> None:
        """Make the protocol and the kernel agree with the interfaces as they are now."""
        before, first = (self.attachment, self.config), self._plan is None
        self.attachment, self.config = attachment, config
        starting = first or self._needs_new_stack(before[0])
        if starting and not first:
            self.driver.stop()
            self.driver, self.live, self.was_offline = self._new_driver(self.driver.stack), [], True
        elif config.parameters != before[1].parameters:
            self.driver.submit(ParametersChanged(config.parameters))

        plan = self._make_plan()
        planned = not starting and (plan, config) == (self._plan, before[1])
        gained = [radio for radio in attachment.radios if radio.carrier and radio not in self.live]
        live, self.live = self.live, [radio for radio in attachment.radios if radio.carrier]
        if not planned or live != self.live:
            self._apply(plan)
        if self._launched is not self.driver:  # even if an earlier try failed before this
            self._launched = self.driver
            self._launch(self, self.driver)
        parts = self.driver.reconcile()
        if parts and planned and live == self.live and live:
            self._events.emit("mended", parts=" and ".join(parts))
        self._greet(gained)

    def _new_driver(self, before: Stack | None = None) -> Driver:
        setup = self._setup(self.attachment.addresses[0].packed, random.Random())
        stack = Stack(self.config.protocol, self.config.parameters, setup, before)
        return Driver(stack, self._datapath, self._link_addresses, self._events, self._tables)

    def _needs_new_stack(self, before: Attachment) -> bool:
        """Whether the protocol must restart, because an interface or our own address has changed.

        Neighbours learn an interface's address and MTU again only when they see a new boot id.
        """
        now = {radio.name: radio for radio in self.attachment.radios}
        changed = any(now.get(radio.name, radio) != radio for radio in before.radios)
        ours = (address.packed for address in self.attachment.addresses)
        return changed or self.driver.stack.setup.address not in ours

    def _setup(self, identity: bytes, rng: random.Random) -> Setup:
        attachment = self.attachment
        overhead = attachment.family.udp_overhead + seal.MAX_OVERHEAD
        interfaces = tuple(
            Interface(
                radio.name,
                radio.address.packed,
                radio.mtu - overhead,
                radio.mtu,
                radio.link_address,
                self.config.cost_of(radio.name),
                None if radio.identity == radio.address else radio.identity.packed,
                self._rates(radio),
            )
            for radio in [r for r in attachment.radios if r.carrier] or attachment.radios
        )
        aliases = tuple(a.packed for a in attachment.addresses if a.packed != identity)
        return Setup(identity, interfaces, attachment.prefixes, rng, aliases)

    def _rates(self, radio: Radio) -> Rates | None:
        port = self._datapath.ports.get(radio.name)
        rates = port.wifi.rates() if port else None
        return Rates(*rates) if rates else None

    def _outside_mesh(self, given: tuple[Prefix, ...]) -> list[Prefix]:
        mesh = self.attachment
        return [p for p in mesh.family.only(given) if not is_within(p, mesh.prefixes)]

    def _make_plan(self) -> Plan:
        config, attachment, family = self.config, self.attachment, self.attachment.family
        announced, reach = map(self._outside_mesh, (config.announce, config.reach))
        netlink = self._datapath.netlink
        foreign = list(routes.foreign(netlink, family))
        attached = attached_networks.discover(
            netlink, attachment, announced, config.lans, self._attached, foreign
        )
        offers = {
            Span.of(part.prefix, part.announced.prefixlen): part
            for part in attached.reachable[:MAX_SPANS]
        }
        for span in [span for span in self.offers if span not in offers]:
            self._events.emit("offer_withdrawn", prefix=str(span.prefix))
        for span in [span for span in offers if span not in self.offers]:
            self._events.emit("offering", prefix=str(span.prefix))
        self.offers = list(offers)
        # Where the host has its own route for an offered prefix, that route already beats ours.
        # Where it relies on a wider route, the prefix must be cut out of what we route into the
        # mesh.
        exposed = [span for span, part in offers.items() if not part.has_own_route]
        default = [prefix for prefix in reach if not prefix.prefixlen]
        if default and conflicts.default_tunnel(netlink, foreign):
            default = []
        return Plan(
            attachment,
            attached,
            family.only(config.groups),
            conflicts.group_routes(foreign, attachment),
            config.broadcast_ports if family is IPV4 else (),
            tuple(prefixes.caught((prefix for prefix in reach if prefix.prefixlen), exposed)),
            tuple(prefixes.caught(default, exposed)),
            conflicts.default_route(foreign) is not None,
            interfaces.bridges(netlink),
            TUNNEL_OVERHEAD,
            self.driver.stack.base.flow_interval,
            sealed=bool(config.keys),
        )

    def _apply(self, plan: Plan) -> None:
        config, driver, stack = self.config, self.driver, self.driver.stack
        family = plan.attachment.family
        self._plan = plan
        self._datapath.apply(plan)
        driver.use_plan()
        port = config.control_port
        lans = tuple(
            Lan(lan.name, lan.address.packed, lan.prefixes, port)
            for lan in plan.attached_networks.lans
        )
        joins = tuple(group for group in config.joins if len(group) == family.size)
        settings = StackSettings(
            self._setup(stack.setup.address, stack.setup.random),
            Policy(tuple(self.offers), family.only(config.reach), config.gateway_timeout),
            LansChanged(lans, plan.groups, joins),
            config.keys,
            random.SystemRandom(),
        )
        stack.configure(settings, driver.joined, driver.submit, trio.current_time())
        if not config.keys:
            driver.link_addresses.unpin_all()

    def _greet(self, gained: list[Radio]) -> None:
        """Announce our return on interfaces that have gained a carrier, if we were known before."""
        netlink, family = self._datapath.netlink, self.attachment.family
        if gained and (
            self.was_offline or any(neighbors.any_known(netlink, family, r.index) for r in gained)
        ):
            self.driver.submit(BackOnAir())
        self.was_offline = True
        for radio in gained:
            address = self.attachment.address_of(radio)
            self._events.emit(
                "routing", address=address, interface=radio.name, protocol=self.config.protocol
            )
