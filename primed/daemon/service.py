"""The daemon's life: wait for the radio, route, follow every change, and put everything back."""

import dataclasses
import gc
import logging
from collections.abc import Callable
from contextlib import suppress

import trio

from primed.daemon import keys, systemd
from primed.daemon.config import Config
from primed.daemon.news import News
from primed.daemon.session import Session
from primed.documents import DocumentError
from primed.linux import changes, datapath, filters, neighbors
from primed.linux.errors import HostError
from primed.linux.interfaces import NotReadyError, Radio, find_radio
from primed.linux.journal import Journal
from primed.linux.netlink import Netlink
from primed.protocol.contract import Returned

log = logging.getLogger(__name__)

_SETTLE = 0.15  # seconds. Changes come in bursts, and `ip route flush` repeats until none is left


class Service:
    def __init__(self, netlink: Netlink, config: Config, load: Callable[[], Config]) -> None:
        """`load` reads the configuration again."""
        self.config = config
        self.news = News()
        self.session: Session | None = None
        self.waiting_for: str | None = "it is starting"  # None while we are ready to route
        self._netlink = netlink
        self._load = load
        self._pause = trio.CancelScope()
        self._was_away = config.greet
        self._adopt(config)

    async def run(self) -> None:
        journal = Journal()
        self._was_away |= bool(journal)
        journal.undo(self._netlink)  # whatever a crash left
        with changes.watch(self._netlink) as changed:
            while True:
                if radio := self._find_radio():
                    await self._route(radio, changed)
                    self.waiting_for = self.waiting_for or "it is starting again"
                    self._was_away = True
                    await trio.sleep(_SETTLE)
                else:
                    await self._next_change(changed)

    def reload(self) -> list[str]:
        """Return the keys that changed, or raise the reason for keeping the old ones."""
        try:
            config = self._load()
            changed = [
                key
                for key in (field.name for field in dataclasses.fields(config))
                if getattr(config, key) != getattr(self.config, key)
            ]
            if self.session and self.session.can_take(config):
                self._change_in_place(self.session, config)
            else:
                self._try_out(config)
        except (DocumentError, HostError) as error:
            self.news.tell("reload_refused", reason=str(error))
            raise
        if self.config.keys and not config.keys:
            log.warning("there is no key_file any more: anyone in range can now change routes")
        self._adopt(config)
        self.news.tell("reloaded", changed=", ".join(changed) or "nothing")
        self._pause.cancel()
        return changed

    def _adopt(self, config: Config) -> None:
        self.config = config
        logging.getLogger("primed").setLevel(config.log_level.upper())
        if config.key_file and keys.is_exposed(config.key_file):
            log.warning("every user can get at the key in %s; use `chmod o-rw`", config.key_file)

    def _change_in_place(self, session: Session, config: Config) -> None:
        try:
            session.take(config)
        except HostError:
            with suppress(HostError):
                session.take(self.config)
            raise

    def _try_out(self, config: Config) -> None:
        """Find what would stop a new session, while the old one still runs."""
        old, session = self.config, self.session
        ports = {config.control_port, config.data_port}
        radio: Radio | None
        if config.interfaces != old.interfaces:
            radio = find_radio(self._netlink, config.interfaces[0])
            filters.has_qdisc(self._netlink, radio.index, radio.name)
        else:
            radio = session.radio if session else None
            ports -= {old.control_port, old.data_port}
        for port in ports:
            datapath.bind(radio, port).close()

    def _find_radio(self) -> Radio | None:
        try:
            return find_radio(self._netlink, self.config.interfaces[0])
        except NotReadyError as error:
            self._wait_for(str(error))
            return None

    async def _route(self, radio: Radio, changed: Netlink) -> None:
        try:
            session = Session(self._netlink, radio, self.config, self.news)
        except (HostError, OSError):
            if self._find_radio() == radio:
                raise
            return  # it changed under our hands
        gc.freeze()  # what start-up made is here to stay, so no collection need visit it
        with session:
            self.session = session
            try:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._tend, session, changed, nursery.cancel_scope)
                    await session.driver.run()
                    nursery.cancel_scope.cancel()
            finally:
                self.session = None
                gc.unfreeze()

    async def _tend(self, session: Session, changed: Netlink, scope: trio.CancelScope) -> None:
        """Keep the kernel as the session needs it, and cancel `scope` when that cannot be."""
        while session.can_take(self.config):
            radio = self._find_radio()
            if radio is None or radio != session.radio:
                break
            try:
                session.mend(quietly=bool(self.waiting_for) or not radio.carrier)
            except (HostError, OSError) as error:
                log.warning("starting again: %s", error)
                break
            if not radio.carrier:
                self._wait_for(f"{radio.name} has no carrier; join it to a cell or plug it in")
            elif self.waiting_for:
                self._now_routing(session)
            await self._next_change(changed)
        scope.cancel()

    async def _next_change(self, changed: Netlink) -> None:
        with trio.CancelScope() as self._pause:
            await trio.lowlevel.wait_readable(changed.socket)
            await trio.sleep(_SETTLE)
        for _ in changed.pending():
            pass  # we look at how things are, and not at what was said of them

    def _wait_for(self, reason: str) -> None:
        self._was_away = True
        if reason != self.waiting_for:
            self.waiting_for = reason
            self.news.tell("waiting", reason=reason)
            systemd.notify(f"STATUS=waiting, because {reason}")

    def _now_routing(self, session: Session) -> None:
        if self._was_away or neighbors.any_known(self._netlink, session.radio.index):
            session.driver.submit(Returned())
        self.waiting_for, self._was_away = None, False
        address, name = str(session.radio.address), session.radio.name
        self.news.tell("routing", address=address, interface=name, protocol=self.config.protocol)
        systemd.notify("READY=1", f"STATUS=routing {address} on {name}")
