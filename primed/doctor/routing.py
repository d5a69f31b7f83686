"""What a running daemon knows to be wrong."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from primed import control
from primed.doctor.findings import Finding
from primed.protocol.wire import CONTROL_PORT, DATA_PORT

_PORTS = CONTROL_PORT, DATA_PORT
_RECENTLY = 1.5  # seconds
_CLAIM_TIME = 1.0  # seconds for our address check to cross the mesh and be answered

_SAME_KEY = "give every node the same key file, and run `primectl reload`"
_COUNTER_FINDINGS = {
    "needs_key": ("frames came from nodes that have a key, and this one has none", _SAME_KEY),
    "unauthenticated": ("frames came from nodes without a key", _SAME_KEY),
    "wrong_key": ("frames came from nodes with another key", _SAME_KEY),
    "other_protocol": ("frames were of another protocol", "give every node the same `protocol`"),
    "other_version": ("frames were of another wire version", "upgrade primed"),
    "outside_mesh": ("frames were about another prefix", "give every node the same prefix"),
    "address_conflicts": ("times, another node has claimed our address", None),
}


class Daemon(NamedTuple):
    running: bool
    interfaces: list[str]
    ports: tuple[int, int]
    findings: list[Finding]
    routing: bool = False
    offers: tuple[str, ...] = ()
    sees_gateways: bool = False  # it uses one, is one, or has heard a search for one
    wants_encryption: bool = False


def ask_daemon() -> Daemon:
    try:
        before = control.ask("status")
        with suppress(control.ControlError):  # it is only for root
            control.ask("check-address")
            time.sleep(_CLAIM_TIME)
        conflicts = _ask_for_conflicts()
        neighbors, status = control.ask("neighbors")["neighbors"], control.ask("status")
    except control.NoDaemonError:
        return Daemon(False, [], _PORTS, [Finding("daemon", "note", "primed is not running")])
    except control.WaitingError as error:
        return Daemon(True, error.interfaces, _PORTS, [Finding("daemon", "problem", str(error))])
    except control.ControlError as error:
        finding = Finding("daemon", "problem", str(error), "systemctl restart 'primed@*'")
        return Daemon(True, [], _PORTS, [finding])
    answering = sum(n["state"] != "unresponsive" and n["last_heard"] < _RECENTLY for n in neighbors)
    findings = [
        Finding("daemon", "ok", f"primed {status['version']} routes for {status['address']}"),
        *_check_counters(before["counters"], status["counters"], alone=not answering),
        *_check_neighbors(neighbors, answering),
    ]
    match status.get("fast_path"):
        case {"on": True}:
            findings.append(Finding("fast path", "ok", "the kernel carries fast streams"))
        case {"reason": reason}:
            message = f"multicast and tunnels pass through Python, with no fast path: {reason}"
            findings.append(Finding("fast path", "note", message))
    for trouble in status.get("troubles", ()):
        cause, _, cure = trouble.partition("; ")
        if all(cause != conflict.message for conflict in conflicts):
            findings.append(Finding("daemon", "note", cause, cure or None))
    names = list(dict.fromkeys(interface["name"] for interface in status["interfaces"]))
    ports, offers = (status["ports"]["control"], status["ports"]["data"]), tuple(status["offers"])
    gateways = bool(offers or status["reach"] or status["counters"].get("control_floods_heard"))
    encrypt = status.get("encrypt", False)
    return Daemon(True, names, ports, findings + conflicts, True, offers, gateways, encrypt)


def _ask_for_conflicts() -> list[Finding]:
    try:
        found = control.ask("conflicts")["conflicts"]
    except control.ControlError:  # it is of an earlier release
        return []
    return [
        Finding(c["check"], "problem" if c["breaks_routing"] else "note", c["message"], c["cure"])
        for c in found
    ]


def _check_counters(
    before: dict[str, int], counters: dict[str, int], *, alone: bool
) -> Iterator[Finding]:
    if counters.get("address_conflicts", 0) > before.get("address_conflicts", 0):
        yield Finding("address", "problem", "another node has our address", "give each its own")
        counters = counters | {"address_conflicts": 0}
    for counter, (what, cure) in _COUNTER_FINDINGS.items():
        if count := counters.get(counter):
            yield Finding(
                "neighbours",
                "problem" if alone and cure else "note",
                f"since the start, {count} {what}",
                cure,
            )


def _check_neighbors(neighbors: list[dict[str, Any]], answering: int) -> Iterator[Finding]:
    if answering:
        yield Finding("neighbours", "ok", f"neighbours in range: {answering}")
    else:
        cure = "run this on the other nodes too, and compare the cell, frequency, prefix and key"
        yield Finding("neighbours", "note", "no neighbour answers", cure)
    for neighbor in neighbors:
        if neighbor["problem"]:
            yield Finding("neighbours", "note", f"{neighbor['address']}: {neighbor['problem']}")
