"""Results as text for a terminal."""

from tabulate import tabulate

from netns_lab.results import Results

_MAX_FLOWS = 12
_MAX_STORY = 16


def describe(results: Results) -> str:
    heading = (
        f"{results['scenario']}: {results['nodes']} nodes, {results['links']} links,"
        f" {results['protocol']} on {results['engine']} for {results['duration']:g} s,"
        f" seed {results['seed']}"
    )
    control = results["control"]
    overhead = (
        f"control: {control['frames']:,} frames, {control['bytes']:,} bytes,"
        f" {control['bytes_per_node_second']:.1f} B/s per node;"
        f" {control['senders']} of {results['nodes']} nodes sent any"
    )
    medium = ", ".join(f"{what} by {how}" for what, how in results["medium"].items())
    warnings = "\n".join(f"warning: {warning}" for warning in results["warnings"])
    parts = [heading, _story(results), _table(results), overhead + f"\nmedium: {medium}", warnings]
    return printable("\n\n".join(part for part in parts if part))


def printable(text: str) -> str:
    """Names come from files, and must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _story(results: Results) -> str:
    """The events, and the paths that answered them, if that is short enough to read."""
    lines = [(event["at"], event["event"]) for event in results["events"]]
    for flow in results["flows"] if lines else ():
        lines += [
            (path["at"], f"{flow['from']} -> {flow['to']} goes {' '.join(path['nodes'])}")
            for path in flow["paths"]
        ]
    lines.sort(key=lambda line: line[0])
    return "\n".join(f"{at:6.2f} s  {text}" for at, text in lines if len(lines) <= _MAX_STORY)


def _table(results: Results) -> str:
    rows = [(f"{flow['from']} -> {flow['to']}", flow) for flow in results["flows"]]
    if len(rows) > _MAX_FLOWS:
        rows = []
    for kind in ("unicast", "multicast"):
        if results[kind]["sent"] and not (rows and _count(results, kind) == 1):
            rows.append((f"all {kind}", results[kind]))
    cells = [
        {
            "flow": name,
            "sent": figures["sent"],
            "delivery": _shown(figures["delivery"], "{:.1%}"),
            "had a path": _shown(figures["path_share"], "{:.1%}"),
            "first packet": _shown(figures["first_packet_ms"], "{:.0f} ms"),
            "median delay": _shown(figures["delay_ms"]["p50"], "{:.1f} ms"),
            "longest outage": _shown(figures["longest_outage"], "{:.2f} s"),
            "duplicates": figures["duplicates"],
        }
        for name, figures in rows
    ]
    align = ("left", *["right"] * 7)
    return tabulate(cells, headers="keys", colalign=align, disable_numparse=True) if cells else ""


def _count(results: Results, kind: str) -> int:
    return sum(flow["kind"] == kind for flow in results["flows"])


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)
