"""The daemon's replies, and the doctor's, as text for people."""

from collections.abc import Iterable
from typing import Any

from tabulate import tabulate

from primed.doctor.findings import Finding


def status(reply: dict[str, Any]) -> str:
    rows = [(key, _cell(value)) for key, value in reply.items()]
    return tabulate(rows, tablefmt="plain", disable_numparse=True)


def listing(name: str, rows: list[dict[str, Any]]) -> str:
    cells = [{k.upper(): _cell(v) for k, v in row.items() if k != "offers"} for row in rows]
    return tabulate(cells, "keys", "plain", disable_numparse=True) if rows else f"no {name}"


def reasons(routes: list[dict[str, Any]]) -> str:
    rows = [
        {
            "destination": "" if place else route["destination"],
            "offer from": ("* " if offer["chosen"] else "- ") + offer["neighbor"],
            **{key: offer[key] for key in ("distance", "link_cost", "sequence", "reason")},
        }
        for route in routes
        for place, offer in enumerate(route["offers"])
    ]
    searches = [
        f"{r['destination']}: searching; no neighbour has offered a way"
        for r in routes
        if not r["offers"]
    ]
    return "\n".join([listing("routes", rows)] * bool(rows or not searches) + searches)


def findings(found: Iterable[Finding]) -> str:
    lines = []
    for finding in found:
        lines.append(
            f"{'PROBLEM' if finding.status == 'problem' else finding.status:9}{finding.message}"
        )
        if finding.cure:
            lines.append(f"{'':9}cure: {finding.cure}")
    return "\n".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key} {item}" for key, item in value.items() if item) or "-"
    if isinstance(value, list):
        return ("\n" if any(isinstance(item, dict) for item in value) else ", ").join(
            map(_cell, value)
        ) or "-"
    if isinstance(value, float):
        return f"{value:g}"
    return "-" if value is None else str(value)
