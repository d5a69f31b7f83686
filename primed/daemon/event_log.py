"""The daemon's events, which go to the log and to each `primectl monitor`."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from logging import DEBUG, ERROR, INFO, WARNING
from typing import Any

import trio

from primed.documents import printable
from primed.protocol.common.rate import RateLimit

log = logging.getLogger(__name__)

EVENTS = {
    "routing": (INFO, "routing {address} on {interface} with {protocol}"),
    "waiting": (WARNING, "waiting, because {reason}"),
    "limited": (WARNING, "routing only in part, because {reason}"),
    "conflict": (WARNING, "{reason}; cure: {cure}"),
    "offering": (INFO, "offering {prefix} to the mesh"),
    "offer_withdrawn": (INFO, "no longer offering {prefix}"),
    "gateway_lost": (INFO, "the gateway {gateway} does not answer"),
    "lan_server": (INFO, "{server} carries the multicast of the LAN on {interface}"),
    "reloaded": (INFO, "reloaded the configuration; changed: {changed}"),
    "reload_refused": (ERROR, "keeping the old configuration: {reason}"),
    "mended": (WARNING, "something changed our {parts}, and we have put that right"),
    "address_conflict": (ERROR, "another node has our address {address}; give each its own"),
    "frame_dropped": (WARNING, "dropped a frame from {neighbor}: {reason}"),
    "limit_reached": (WARNING, "shedding load at the limit `{limit}`"),
    "kernel_refused": (WARNING, "the kernel refused a packet or a route: {reason}"),
    "no_way_back": (WARNING, "we cannot answer {source}; add its prefix to `reach` here"),
    "position_found": (INFO, "gpsd has a fix"),
    "position_lost": (WARNING, "routing without a position, because {reason}"),
    "link_lost": (INFO, "neighbour {neighbor} on {interface} does not answer"),
    "link_back": (INFO, "neighbour {neighbor} on {interface} answers again"),
    "neighbor_restarted": (INFO, "neighbour {neighbor} on {interface} has restarted"),
    "link_overdue": (DEBUG, "neighbour {neighbor} on {interface} is slow to answer"),
    "neighbor_heard": (DEBUG, "neighbour {neighbor} on {interface} is in range"),
    "gateway_heard": (DEBUG, "{gateway} offers prefixes that we reach"),
    "searching": (DEBUG, "searching for {destination} within {horizon} hops"),
    "route_set": (DEBUG, "route to {destination} via {next_hop}"),
    "route_dropped": (DEBUG, "no route to {destination}"),
    "group_joined": (DEBUG, "a program has joined {group}"),
    "group_left": (DEBUG, "the last program has left {group}"),
    "core_changed": (DEBUG, "the core of {group} is {core}"),
    "monitoring": (DEBUG, "events follow as they happen"),
    "overrun": (DEBUG, "this monitor was too slow, and missed {missed} events"),
}

_PER_PACKET = {"frame_dropped", "limit_reached", "kernel_refused", "no_way_back"}
_ALWAYS = {
    "routing",
    "waiting",
    "limited",
    "conflict",
    "offering",
    "offer_withdrawn",
    "reloaded",
    "reload_refused",
}
_LOG_RATE, _LOG_BURST = 1 / 60, 5  # lines of each kind
_MONITOR_RATE = 10  # events of each kind that a packet can cause
_BACKLOG = 1000  # events for each monitor


class EventLog:
    def __init__(self) -> None:
        self._log_limits = {event: RateLimit(_LOG_RATE, _LOG_BURST / _LOG_RATE) for event in EVENTS}
        self._limits = {event: RateLimit(_MONITOR_RATE) for event in _PER_PACKET}
        self._unlogged: Counter[str] = Counter()
        # The value is the number of events that the monitor has missed.
        self._monitors: dict[trio.MemorySendChannel[dict[str, Any]], int] = {}

    def emit(self, event: str, **details: str | int) -> None:
        level, now = EVENTS[event][0], time.monotonic()
        if log.isEnabledFor(level):
            if level == DEBUG or event in _ALWAYS or self._log_limits[event].allows(now):
                unlogged = self._unlogged.pop(event, 0)
                more = f" (and {unlogged} more like this)" if unlogged else ""
                log.log(level, "%s%s", _message(event, details), more)
            else:
                self._unlogged[event] += 1
        if self._monitors and (event not in _PER_PACKET or self._limits[event].allows(now)):
            self._publish(_record(event, details))

    @contextmanager
    def monitor(self) -> Iterator[trio.MemoryReceiveChannel[dict[str, Any]]]:
        sender, receiver = trio.open_memory_channel[dict[str, Any]](_BACKLOG)
        self._monitors[sender] = 0
        sender.send_nowait(_record("monitoring", {}))
        try:
            yield receiver
        finally:
            del self._monitors[sender]

    def _publish(self, record: dict[str, Any]) -> None:
        for monitor, missed in self._monitors.items():
            try:
                if missed:
                    monitor.send_nowait(_record("overrun", {"missed": missed}))
                    self._monitors[monitor] = 0
                monitor.send_nowait(record)
            except trio.WouldBlock:
                self._monitors[monitor] += 1


def _message(event: str, details: dict[str, str | int]) -> str:
    """Format an event. Its details may quote a neighbour, so control characters are removed."""
    return printable(EVENTS[event][1].format_map(details))


def _record(event: str, details: dict[str, str | int]) -> dict[str, Any]:
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    return {"time": now, "event": event, "message": _message(event, details), **details}
