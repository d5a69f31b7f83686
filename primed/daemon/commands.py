"""What the daemon answers to `primectl`."""

import math
import os
from typing import Any

import trio

from primed import __version__
from primed.daemon.service import Service
from primed.daemon.session import Session
from primed.documents import DocumentError
from primed.linux.errors import HostError
from primed.protocol.contract import CheckAddress, Survey
from primed.protocol.report import Report

_PRIVILEGED = ("reload", "check-address")
_SURVEY_TRIES, _SURVEY_PAUSE = 3, 0.1  # a broadcast may be lost
_SURVEY_INTERVAL = 1.0  # any user may ask, so asking must not be a way to fill the air
_REST = 4  # times as long as a report took, so that asking cannot take the processor either


class Commands:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._started = trio.current_time()
        self._last_survey = -math.inf
        self._reporting = trio.Lock()
        self._rested = -math.inf

    async def answer(self, command: str, *, privileged: bool) -> dict[str, Any]:
        if command in _PRIVILEGED and not privileged:
            return {"error": f"`{command}` is only for root and the daemon's own user; use sudo"}
        if command == "reload":
            try:
                return {"changed": self._service.reload()}
            except (DocumentError, HostError) as error:
                return {"error": f"the old configuration stays: {error}"}
        if command == "neighbors":
            await self._survey()
        async with self._reporting:
            await trio.sleep_until(self._rested)
            began = trio.current_time()
            reply = self._about_the_session(command)
            self._rested = began + (1 + _REST) * (trio.current_time() - began)
        return reply

    def _about_the_session(self, command: str) -> dict[str, Any]:
        session, reason = self._service.session, self._service.waiting_for
        if session is None or reason:
            interfaces = self._service.config.interfaces
            return {"error": f"the daemon is waiting, because {reason}", "waiting_on": interfaces}
        if command == "check-address":
            session.driver.submit(CheckAddress())
            return {}
        report = session.driver.protocol.report(trio.current_time())
        match command:
            case "status":
                return self._status(session, report)
            case "everything":
                lists = {name: getattr(report, name) for name in ("neighbors", "routes", "groups")}
                return self._status(session, report) | lists
            case "neighbors" | "routes" | "groups":
                return {command: getattr(report, command)}
        return {"error": f"this daemon has no command {command!r}"}

    def _status(self, session: Session, report: Report) -> dict[str, Any]:
        radio, config = session.radio, self._service.config
        return {
            "version": __version__,
            "pid": os.getpid(),
            "protocol": config.protocol,
            "address": str(radio.address.ip),
            "interfaces": [{"name": radio.name, "address": str(radio.address), "mtu": radio.mtu}],
            "ports": {"control": config.control_port, "data": config.data_port},
            "keys": len(config.keys),
            "uptime": round(trio.current_time() - self._started, 1),
            "context": report.context,
            "tables": report.tables,
            "counters": report.counters | session.driver.counters,
        }

    async def _survey(self) -> None:
        """Nobody says hello, so to know who is there we have to ask."""
        if trio.current_time() - self._last_survey > _SURVEY_INTERVAL:
            self._last_survey = trio.current_time()
            for _ in range(_SURVEY_TRIES):
                if session := self._service.session:
                    session.driver.submit(Survey())
                await trio.sleep(_SURVEY_PAUSE)
        await trio.sleep_until(self._last_survey + _SURVEY_TRIES * _SURVEY_PAUSE)
