"""Results as words and tables, for the terminal and for the report."""

from collections.abc import Sequence

from tabulate import tabulate

from netns_lab.analysis import comparison, sweeps
from netns_lab.analysis.comparison import Comparison
from netns_lab.analysis.metrics import OF_FLOWS, Metric
from netns_lab.analysis.results import Results

_MAX_FLOWS = 12
_MAX_EVENT_LINES = 16
# These are left out in a terminal.
_TOO_WIDE = ("group_delivery", "delay_ms.p95", "delay_ms.p99", "transmissions_per_packet")


def describe(results: Results) -> str:
    metrics = [metric for metric in OF_FLOWS if metric.key not in _TOO_WIDE]
    return _paragraphs(
        heading(results),
        _event_log(results),
        _as_text(flow_table(results, metrics, _MAX_FLOWS)),
        "\n".join(notes(results)),
        *(f"warning: {warning}" for warning in results["warnings"]),
    )


def describe_comparison(compared: Comparison) -> str:
    return _paragraphs(
        comparison_heading(compared),
        _as_text(comparison.table(compared)),
        *(f"warning: {warning}" for warning in compared["warnings"]),
    )


def describe_sweep(swept: sweeps.Sweep) -> str:
    warnings = (f"warning: {warning}" for warning in sweeps.warnings(swept))
    return _paragraphs(sweeps.heading(swept), _as_text(sweeps.table(swept)), *warnings)


def heading(results: Results) -> str:
    return (
        f"{results['scenario']}: {results['nodes']} nodes, {results['links']} links,"
        f" {results['protocol']} on {results['engine']}{_with_radio(results)}"
        f" for {results['duration']:g} s, seed {results['seed']}"
    )


def comparison_heading(compared: Comparison) -> str:
    seeds = ", ".join(map(str, compared["seeds"]))
    return (
        f"{compared['scenario']}: {compared['nodes']} nodes on {compared['engine']}"
        f"{_with_radio(compared['runs'][0])} for {compared['duration']:g} s;"
        f" means of seeds {seeds}, with 95% confidence intervals"
    )


def notes(results: Results) -> list[str]:
    control = results["control"]
    return [
        f"control: {control['frames']:,} frames, {control['bytes']:,} bytes,"
        f" {control['bytes_per_node_second']:.1f} B/s per node;"
        f" {control['senders']} of {results['nodes']} nodes sent any",
        *_airtime_note(results),
        "medium: " + "; ".join(f"{what} by {how}" for what, how in results["medium"].items()),
        *(
            f"command in node {command['node']}: {' '.join(command['argv'])}: "
            + (
                "still running at the end"
                if command["status"] is None
                else f"exit {command['status']}"
            )
            for command in results["commands"]
        ),
    ]


def flow_table(results: Results, metrics: Sequence[Metric], most: int) -> list[list[str]]:
    """A row of headings, one for each flow unless there are over `most`, and the totals."""
    flows = results["flows"] if len(results["flows"]) <= most else []
    rows = [(f"{flow['from']} -> {flow['to']}", flow) for flow in flows]
    for kind in ("unicast", "multicast"):
        if results[kind]["sent"] and sum(flow["kind"] == kind for flow in flows) != 1:
            rows.append((f"all {kind}", results[kind]))
    return [["flow", *(metric.title for metric in metrics)]] + [
        [name, *(metric.show(metric.of(figures)) for metric in metrics)] for name, figures in rows
    ]


def printable(text: str) -> str:
    """Names come from files, and must not be able to drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _with_radio(results: Results) -> str:
    return f" with the {results['radio']} radio" if results.get("radio") else ""


def _airtime_note(results: Results) -> list[str]:
    if (airtime := results.get("airtime")) is None:
        return []
    return [f"airtime: {airtime:,.2f} s over all nodes, in {results['attempts']:,} frames"]


def _paragraphs(*parts: str) -> str:
    return printable("\n\n".join(filter(None, parts)))


def _as_text(table: list[list[str]]) -> str:
    headings, *rows = table
    align = ["left", *["right"] * (len(headings) - 1)]
    return tabulate(rows, headings, colalign=align, disable_numparse=True) if rows else ""


def _event_log(results: Results) -> str:
    """List the events and the changes of path in time order, if there are few enough."""
    lines = [(event["at"], event["event"]) for event in results["events"]]
    for flow in results["flows"] if lines else ():
        lines += [
            (path["at"], f"{flow['from']} -> {flow['to']} goes {' '.join(path['nodes'])}")
            for path in flow["paths"]
        ]
    lines.sort(key=lambda line: line[0])
    return "\n".join(f"{at:6.2f} s  {text}" for at, text in lines if len(lines) <= _MAX_EVENT_LINES)
