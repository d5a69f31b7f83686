"""The daemon's life: wait for an interface, route, follow every change, and put everything back."""

import dataclasses
import gc
import logging
from collections.abc import Callable
from typing import NamedTuple

import trio

from primed.daemon import keys, prefixes, systemd
from primed.daemon.config import Config
from primed.daemon.driver import Driver
from primed.daemon.event_log import News
from primed.daemon.position import Locator
from primed.daemon.session import Session
from primed.documents import DocumentError
from primed.linux import attachment, changes, ports
from primed.linux.attachment import Attachment
from primed.linux.datapath import Datapath
from primed.linux.errors import HostError
from primed.linux.families import FAMILIES, Family
from primed.linux.journal import Journal
from primed.linux.netlink import Netlink
from primed.protocol.contract import Fix, Located

log = logging.getLogger(__name__)

_SETTLE = 0.15  # seconds. Changes come in bursts, and `ip route flush` repeats until none is left


class _Failure(NamedTuple):
    """Of one family, while the other goes on."""

    found: Attachment
    config: Config
    reason: str


class Service:
    def __init__(self, netlink: Netlink, config: Config, load: Callable[[], Config]) -> None:
        """`load` reads the configuration again."""
        self.config = config
        self.news = News()
        self.sessions: dict[Family, Session] = {}
        self.locator = Locator(self.news, self._locate)
        self.waiting_for: str | None = "it is starting"  # None while we are ready to route
        self.troubles: list[str] = []  # what keeps us from routing in full
        self._netlink = netlink
        self._load = load
        self._journal = Journal()
        self._pause = trio.CancelScope()
        self._was_away = config.greet or bool(self._journal)
        self._failures: list[_Failure] = []
        self._nursery: trio.Nursery | None = None
        self._adopt(config)

    async def run(self) -> None:
        self._journal.undo(self._netlink)  # whatever a crash left
        with changes.watch(self._netlink) as changed:
            self._check(self.config, self._survey(self.config))
            async with trio.open_nursery() as self._nursery:
                self._nursery.start_soon(self.locator.run)
                try:
                    while True:
                        self._look()
                        await self._next_change(changed)
                finally:
                    for family in list(self.sessions):
                        self._end(family)

    def reload(self) -> list[str]:
        """Return the keys that changed, or raise the reason for keeping the old ones."""
        old = self.config
        try:
            config = self._load()
            self._try_out(config)
            self.config = config
            self._look()
        except (DocumentError, HostError) as error:
            self.config = old
            self._pause.cancel()
            self.news.tell("reload_refused", reason=str(error))
            raise
        if old.keys and not config.keys:
            log.warning("there is no key_file any more: anyone in range can now change routes")
        self._adopt(config)
        names = (field.name for field in dataclasses.fields(config))
        changed = [key for key in names if getattr(config, key) != getattr(old, key)]
        self.news.tell("reloaded", changed=", ".join(changed) or "nothing")
        return changed

    def _adopt(self, config: Config) -> None:
        logging.getLogger("primed").setLevel(config.log_level.upper())
        self.locator.follow(config.position)
        if config.key_file and keys.is_exposed(config.key_file):
            log.warning("every user can get at the key in %s; use `chmod o-rw`", config.key_file)

    def _survey(self, config: Config) -> list[Attachment]:
        return [
            attachment.survey(self._netlink, FAMILIES[v], config.interfaces)
            for v in config.families
        ]

    def _check(self, config: Config, found: list[Attachment]) -> None:
        ours = [address.ip for each in found for address in each.addresses]
        others = [p for p in config.announce if p.num_addresses > 1 or p[0] not in ours]
        prefixes.check_outside(others, [p for each in found for p in each.prefixes], "announce")

    def _try_out(self, config: Config) -> None:
        """Find what would stop us, while the old configuration still runs."""
        old, found = self.config, self._survey(config)
        self._check(config, found)
        moved = (config.interfaces, config.families) != (old.interfaces, old.families)
        if moved and not any(each.radios for each in found):
            raise HostError(next(iter(attachment.absences(found).values())))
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

    def _look(self) -> None:
        """At how things are, and not at what was said of them."""
        found, config = self._survey(self.config), self.config
        for family in [f for f in self.sessions if f.version not in config.families]:
            self._end(family)
        # Trying again would itself be a change, so a failure stands until something else changes.
        self._failures = [
            f for f in self._failures if f.found in found and f.config is config and self.sessions
        ]
        for each in found:
            try:
                if not any(failure.found == each for failure in self._failures):
                    self._follow(each)
            except HostError as error:
                if not self.sessions:
                    raise
                reason = f"IPv{each.family.version} cannot start: {error}"
                self._failures.append(_Failure(each, config, reason))
        self._tell_of(found, [failure.reason for failure in self._failures])

    def _follow(self, found: Attachment) -> None:
        family, config = found.family, self.config
        session = self.sessions.get(family)
        if session and not (found.radios and session.can_take(config)):
            self._end(family)
            session = None
        if not found.radios:
            return
        try:
            (session or self._begin(found)).follow(found, config)
        except (HostError, OSError) as error:
            # An interface may have gone as we were taking it up, which is no fault of the others.
            unchanged = attachment.survey(self._netlink, family, config.interfaces) == found
            if session is None:
                self._end(family)
                if unchanged:
                    raise
            elif unchanged:
                self._end(family)
                log.warning("starting again: %s", error)
            self._follow(attachment.survey(self._netlink, family, config.interfaces))

    def _begin(self, found: Attachment) -> Session:
        config, family = self.config, found.family
        datapath = Datapath(
            self._netlink, self._journal, family, config.control_port, config.data_port
        )
        session = self.sessions[family] = Session(datapath, found, config, self.news, self._launch)
        session.was_away = self._was_away
        gc.freeze()  # what start-up made is here to stay, so no collection need visit it
        return session

    def _end(self, family: Family) -> None:
        if session := self.sessions.pop(family, None):
            self._was_away = True
            session.close()
            gc.unfreeze()
            if not self.sessions:
                self.waiting_for = self.waiting_for or "it is starting again"

    def _launch(self, session: Session, driver: Driver) -> None:
        async def drive() -> None:
            if await driver.run():
                self._end(session.attachment.family)
                self._pause.cancel()

        assert self._nursery
        self._nursery.start_soon(drive)
        driver.submit(Located(self.locator.fix))

    def _locate(self, fix: Fix | None) -> None:
        for session in self.sessions.values():
            session.driver.submit(Located(fix))

    def _tell_of(self, found: list[Attachment], failures: list[str]) -> None:
        absent = attachment.absences(found)
        settling = any(each.settling for each in found)
        if self.waiting_for and settling:
            self.waiting_for = "the kernel is checking that no neighbour has our IPv6 address"
        elif not any(session.live for session in self.sessions.values()):
            self._was_away = True
            reason = next(iter([*absent.values(), *failures]), "it is starting")
            if reason != self.waiting_for:
                self.waiting_for = reason
                self.news.tell("waiting", reason=reason)
                systemd.notify(f"STATUS=waiting, because {reason}")
        else:
            troubles = [*absent.values(), *failures, *self._idle_prefixes()]
            for reason in troubles:
                if reason not in self.troubles:
                    self.news.tell("limited", reason=reason)
            self.waiting_for, self.troubles, self._was_away = None, troubles, True
            live = [
                f"{s.attachment.address_of(r)} on {r.name}"
                for s in self.sessions.values()
                for r in s.live
            ]
            systemd.notify("READY=1", f"STATUS=routing {', '.join(live)}")

    def _idle_prefixes(self) -> list[str]:
        config, reasons = self.config, []
        for prefix in dict.fromkeys((*config.announce, *config.reach)):
            session = self.sessions.get(FAMILIES[prefix.version])
            if session is None:
                reasons.append(f"{prefix} needs an IPv{prefix.version} address on the mesh")
            elif prefix in config.announce and not session.serves(prefix):
                reasons.append(f"{prefix} is not offered, as this host has no route there")
        return reasons

    async def _next_change(self, changed: Netlink) -> None:
        with trio.CancelScope() as self._pause:
            await trio.lowlevel.wait_readable(changed.socket)
        await trio.sleep(_SETTLE)
        for _ in changed.pending():
            pass
