"""The figures that tables and plots show, and how to write each."""

from functools import reduce
from operator import getitem
from typing import Any, NamedTuple


class Metric(NamedTuple):
    key: str  # its path in the results
    title: str
    form: str

    def of(self, results: dict[str, Any]) -> float | None:
        """Return None if the figure is null, or the results are from before it existed."""
        *parents, name = self.key.split(".")
        value = reduce(getitem, parents, results).get(name)
        return None if value is None else float(value)

    def show(self, value: float | None) -> str:
        return "-" if value is None else self.form.format(value)


OF_FLOWS = [
    Metric("sent", "sent", "{:,.0f}"),
    Metric("delivery", "delivery", "{:.1%}"),
    Metric("on_time", "on time", "{:.1%}"),
    Metric("path_share", "had a path", "{:.1%}"),
    Metric("group_delivery", "to 80% of members", "{:.1%}"),
    Metric("first_packet_ms", "first packet", "{:.0f} ms"),
    Metric("delay_ms.p50", "median delay", "{:.1f} ms"),
    Metric("delay_ms.p95", "95th percentile delay", "{:.1f} ms"),
    Metric("delay_ms.p99", "99th percentile delay", "{:.1f} ms"),
    Metric("longest_outage", "longest outage", "{:.2f} s"),
    Metric("duplicates", "duplicates", "{:,.0f}"),
    Metric("transmissions_per_packet", "transmissions per packet", "{:.1f}"),
]

OF_RUNS = [
    *(
        Metric(f"{kind}.{key}", f"{kind} {title}", form)
        for kind in ("unicast", "multicast")
        for key, title, form in OF_FLOWS
        if key != "sent" and (kind, key) != ("unicast", "group_delivery")
    ),
    Metric("airtime", "airtime", "{:,.2f} s"),
    Metric("control.bytes_per_node_second", "control B/s per node", "{:,.1f}"),
    Metric("control.frames", "control frames", "{:,.0f}"),
    Metric("control.senders", "nodes that signal", "{:.0f}"),
    Metric("total.frames", "all frames", "{:,.0f}"),
    Metric("total.bytes", "all bytes", "{:,.0f}"),
]
