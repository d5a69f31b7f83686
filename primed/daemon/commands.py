"""What the daemon answers to `primectl`."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import trio

from primed import __version__
from primed.daemon.service import Service
from primed.daemon.session import Session
from primed.documents import DocumentError
from primed.linux.errors import HostError
from primed.protocol.addresses import text
from primed.protocol.contract import CheckAddress, Survey
from primed.protocol.report import Report

_PRIVILEGED = ("reload", "check-address")
_LISTS = ("neighbors", "routes", "groups", "prefixes", "lans")
_SURVEY_TRIES, _SURVEY_PAUSE = 3, 0.1  # a broadcast may be lost
# Seconds between surveys. Any user may ask for one, and must not be able to flood the channel.
_SURVEY_INTERVAL = 1.0
# After a report, we pause for this many times as long as it took, to limit the CPU that clients
# use.
_REPORT_PAUSE = 4


class Commands:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._started = trio.current_time()
        self._last_survey = -math.inf
        self._reporting = trio.Lock()
        self._next_report = -math.inf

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
            await trio.sleep_until(self._next_report)
            began = trio.current_time()
            reply = self._report(command)
            self._next_report = began + (1 + _REPORT_PAUSE) * (trio.current_time() - began)
        return reply

    def _report(self, command: str) -> dict[str, Any]:
        sessions = sorted(
            self._service.sessions.values(), key=lambda s: s.attachment.family.version
        )
        if reason := self._service.waiting_for:
            interfaces = self._service.config.interfaces
            return {"error": f"the daemon is waiting, because {reason}", "waiting_on": interfaces}
        if command == "check-address":
            for session in sessions:
                session.driver.submit(CheckAddress())
            return {}
        if command == "conflicts":
            return {command: [each._asdict() for each in self._service.find_conflicts()]}
        reports = [session.driver.stack.top.report(trio.current_time()) for session in sessions]
        lists = {name: [item for r in reports for item in getattr(r, name)] for name in _LISTS}
        if command in lists:
            return {command: lists[command]}
        if command in ("status", "everything"):
            return self._status(sessions, reports) | (lists if command == "everything" else {})
        return {"error": f"this daemon has no command {command!r}"}

    def _status(self, sessions: list[Session], reports: list[Report]) -> dict[str, Any]:
        config, fix = self._service.config, self._service.locator.fix
        why_not = [session.why_no_fast_path for session in sessions]
        return {
            "version": __version__,
            "pid": os.getpid(),
            "protocol": config.protocol,
            "address": text(sessions[0].driver.stack.setup.address),
            "interfaces": [
                {
                    "name": radio.name,
                    "address": session.attachment.address_of(radio),
                    "mtu": radio.mtu,
                    "cost": config.cost_of(radio.name),
                }
                for session in sessions
                for radio in session.live
            ],
            "offers": [str(span.prefix) for session in sessions for span in session.offers],
            "reach": list(map(str, config.reach)),
            "troubles": self._service.troubles,
            "ports": {"control": config.control_port, "data": config.data_port},
            "keys": len(config.keys),
            "encrypt": config.radio.encrypt,
            "fast_path": {"on": not any(why_not), "reason": next(filter(None, why_not), None)},
            "position": fix._asdict() if fix else None,
            "uptime": round(trio.current_time() - self._started, 1),
            "context": max((r.context for r in reports), key=lambda c: c.get("contention", 0)),
            "tables": _summed(report.tables for report in reports),
            "counters": _summed(
                [*(r.counters for r in reports), *(c for s in sessions for c in s.counters())]
            ),
        }

    async def _survey(self) -> None:
        """Probe for neighbours. There are no periodic hellos, so an idle node knows of none."""
        if trio.current_time() - self._last_survey > _SURVEY_INTERVAL:
            self._last_survey = trio.current_time()
            for _ in range(_SURVEY_TRIES):
                for session in self._service.sessions.values():
                    session.driver.submit(Survey())
                await trio.sleep(_SURVEY_PAUSE)
        await trio.sleep_until(self._last_survey + _SURVEY_TRIES * _SURVEY_PAUSE)


def _summed(tables: Iterable[Mapping[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for table in tables:
        total.update(table)
    return dict(total)
