"""The daemon's life cycle: wait for an interface, route, track changes, and restore the host."""

import dataclasses
import gc
import logging
from collections.abc import Callable
from typing import NamedTuple

import trio

from primed.daemon import keys, prefixes, systemd
from primed.daemon.config import Config
from primed.daemon.driver import Driver
from primed.daemon.event_log import EventLog
from primed.daemon.position import Locator
from primed.daemon.session import Session
from primed.documents import DocumentError
from primed.linux import attachment, changes, ports
from primed.linux.attachment import Attachment
from primed.linux.conflicts import Conflict
from primed.linux.datapath import Datapath
from primed.linux.errors import HostError
from primed.linux.families import FAMILIES, Family
from primed.linux.journal import Journal
from primed.linux.netlink import Netlink
from primed.protocol.contract import Fix, Located

log = logging.getLogger(__name__)

# Seconds to wait after a change. Changes come in bursts, and `ip route flush` repeats until no
# route is left, so restoring routes at once would keep it going.
_SETTLE = 0.15


class _Failure(NamedTuple):
    """Why one address family cannot start, while the other keeps routing."""

    found: Attachment
    config: Config
    reason: str


class Service:
    def __init__(self, netlink: Netlink, config: Config, load: Callable[[], Config]) -> None:
        """`load` reads the configuration again."""
        self.config = config
        self.events = EventLog()
        self.sessions: dict[Family, Session] = {}
        self.locator = Locator(self.events, self._locate)
        self.waiting_for: str | None = "it is starting"  # None while we are ready to route
        self.troubles: list[str] = []  # what keeps us from routing in full
        self._conflicts: list[str] = []  # those of the troubles that are the host's doing
        self._netlink = netlink
        self._load = load
        self._journal = Journal()
        self._change_wait = trio.CancelScope()
        self._was_offline = config.greet or bool(self._journal)
        self._failures: list[_Failure] = []
        self._nursery: trio.Nursery | None = None
        self._apply_logging_and_position(config)

    async def run(self) -> None:
        self._journal.undo(self._netlink)  # whatever a crash left
        with changes.watch(self._netlink) as changed:
            self._check(self.config, self._discover(self.config))
            async with trio.open_nursery() as self._nursery:
                self._nursery.start_soon(self.locator.run)
                try:
                    while True:
                        self._reconcile()
                        await self._next_change(changed)
                finally:
                    for family in list(self.sessions):
                        self._end(family)

    def reload(self) -> list[str]:
        """Reload the configuration, and return the keys that changed.

        If the new configuration cannot be used, the old one stays and the reason is raised.
        """
        old = self.config
        try:
            config = self._load()
            self._dry_run(config)
            self.config = config
            self._reconcile()
        except (DocumentError, HostError) as error:
            self.config = old
            self._change_wait.cancel()
            self.events.emit("reload_refused", reason=str(error))
            raise
        if old.keys and not config.keys:
            log.warning("there is no key_file any more: anyone in range can now change routes")
        self._apply_logging_and_position(config)
        names = (field.name for field in dataclasses.fields(config))
        changed = [key for key in names if getattr(config, key) != getattr(old, key)]
        self.events.emit("reloaded", changed=", ".join(changed) or "nothing")
        return changed

    def find_conflicts(self) -> list[Conflict]:
        """Look afresh, since programs join and leave groups elsewhere without our being told."""
        found = [each for session in self.sessions.values() for each in session.conflicts()]
        others = [trouble for trouble in self.troubles if trouble not in self._conflicts]
        before, self._conflicts = self._conflicts, [f"{c.message}; {c.cure}" for c in found]
        self.troubles = others + self._conflicts
        for conflict, text in zip(found, self._conflicts, strict=True):
            if text not in before:
                self.events.emit("conflict", reason=conflict.message, cure=conflict.cure)
        return found

    def _apply_logging_and_position(self, config: Config) -> None:
        logging.getLogger("primed").setLevel(config.log_level.upper())
        self.locator.set_source(config.position)
        if config.key_file and keys.is_exposed(config.key_file):
            log.warning("every user can get at the key in %s; use `chmod o-rw`", config.key_file)

    def _discover(self, config: Config) -> list[Attachment]:
        return [
            attachment.discover(self._netlink, FAMILIES[v], config.interfaces)
            for v in config.families
        ]

    def _check(self, config: Config, found: list[Attachment]) -> None:
        ours = [address.ip for each in found for address in each.addresses]
        others = [p for p in config.announce if p.num_addresses > 1 or p[0] not in ours]
        prefixes.check_outside(others, [p for each in found for p in each.prefixes], "announce")

    def _dry_run(self, config: Config) -> None:
        """Raise any error that the new configuration would cause, while the old one still runs."""
        old, found = self.config, self._discover(config)
        self._check(config, found)
        moved = (config.interfaces, config.families) != (old.interfaces, old.families)
        if moved and not any(each.radios for each in found):
            raise HostError(next(iter(attachment.unusable_interfaces(found).values())))
        if not any(each.radios for each in found):
            for port in {config.control_port, config.data_port} - {old.control_port, old.data_port}:
                ports.bind(found[0].family, None, port).close()
        for each in found:
            session = self.sessions.get(each.family)
            for radio in each.radios:
                bound = session and radio in session.attachment.radios
                held = {old.control_port, old.data_port} if bound else set()
                for port in {config.control_port, config.data_port} - held:
                    ports.bind(each.family, radio, port).close()

    def _reconcile(self) -> None:
        """Read the kernel's present state, and start, update or end each family's session.

        Netlink notifications only prompt this call. Their contents are never relied on.
        """
        found, config = self._discover(self.config), self.config
        for family in [f for f in self.sessions if f.version not in config.families]:
            self._end(family)
        # A retry would itself cause notifications, and so another retry. A family that has failed
        # is therefore left alone until its interfaces or the configuration change.
        self._failures = [
            f for f in self._failures if f.found in found and f.config is config and self.sessions
        ]
        for each in found:
            try:
                if not any(failure.found == each for failure in self._failures):
                    self._update_session(each)
            except HostError as error:
                if not self.sessions:
                    raise
                reason = f"IPv{each.family.version} cannot start: {error}"
                self._failures.append(_Failure(each, config, reason))
        self._update_status(found, [failure.reason for failure in self._failures])

    def _update_session(self, found: Attachment) -> None:
        family, config = found.family, self.config
        session = self.sessions.get(family)
        if session and not (found.radios and session.can_apply(config)):
            self._end(family)
            session = None
        if not found.radios:
            return
        try:
            (session or self._begin(found)).update(found, config)
        except (HostError, OSError) as error:
            # If an interface vanished while we were setting it up, try again with those that
            # remain.
            unchanged = attachment.discover(self._netlink, family, config.interfaces) == found
            if session is None:
                self._end(family)
                if unchanged:
                    raise
            elif unchanged:
                self._end(family)
                log.warning("starting again: %s", error)
            self._update_session(attachment.discover(self._netlink, family, config.interfaces))

    def _begin(self, found: Attachment) -> Session:
        config, family = self.config, found.family
        datapath = Datapath(
            self._netlink, self._journal, family, config.control_port, config.data_port
        )
        session = self.sessions[family] = Session(
            datapath, found, config, self.events, self._launch
        )
        session.was_offline = self._was_offline
        gc.freeze()  # start-up's objects live on, so the garbage collector can skip them
        return session

    def _end(self, family: Family) -> None:
        if session := self.sessions.pop(family, None):
            self._was_offline = True
            session.close()
            gc.unfreeze()
            if not self.sessions:
                self.waiting_for = self.waiting_for or "it is starting again"

    def _launch(self, session: Session, driver: Driver) -> None:
        async def drive() -> None:
            if await driver.run():
                self._end(session.attachment.family)
                self._change_wait.cancel()

        assert self._nursery
        self._nursery.start_soon(drive)
        driver.submit(Located(self.locator.fix))

    def _locate(self, fix: Fix | None) -> None:
        for session in self.sessions.values():
            session.driver.submit(Located(fix))

    def _update_status(self, found: list[Attachment], failures: list[str]) -> None:
        absent = attachment.unusable_interfaces(found)
        dad_pending = any(each.dad_pending for each in found)
        if self.waiting_for and dad_pending:
            self.waiting_for = "the kernel is checking that no neighbour has our IPv6 address"
        elif not any(session.live for session in self.sessions.values()):
            self._was_offline = True
            reason = next(iter([*absent.values(), *failures]), "it is starting")
            if reason != self.waiting_for:
                self.waiting_for = reason
                self.events.emit("waiting", reason=reason)
                systemd.notify(f"STATUS=waiting, because {reason}")
        else:
            troubles = [*absent.values(), *failures, *self._unusable_prefixes()]
            for reason in troubles:
                if reason not in self.troubles:
                    self.events.emit("limited", reason=reason)
            self.waiting_for, self.troubles, self._was_offline = None, troubles, True
            self.find_conflicts()
            live = [
                f"{s.attachment.address_of(r)} on {r.name}"
                for s in self.sessions.values()
                for r in s.live
            ]
            systemd.notify("READY=1", f"STATUS=routing {', '.join(live)}")

    def _unusable_prefixes(self) -> list[str]:
        config, reasons = self.config, []
        for prefix in dict.fromkeys((*config.announce, *config.reach)):
            session = self.sessions.get(FAMILIES[prefix.version])
            if session is None:
                reasons.append(f"{prefix} needs an IPv{prefix.version} address on the mesh")
            elif prefix in config.announce and not session.serves(prefix):
                reasons.append(f"{prefix} is not offered, as this host has no route there")
        return reasons

    async def _next_change(self, changed: Netlink) -> None:
        with trio.CancelScope() as self._change_wait:
            await trio.lowlevel.wait_readable(changed.socket)
        await trio.sleep(_SETTLE)
        for _ in changed.pending():
            pass
