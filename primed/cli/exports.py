"""The daemon's state in other tools' formats: Prometheus and NetJSON."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

# Each metric of a link: its key in `neighbors`, its factor, and its help.
_LINK_GAUGES = {
    "neighbor_cost": ("cost", 1, "The link's cost; a perfect one counts 1"),
    "neighbor_loss_in_ratio": ("loss_in", 1, "The share of its broadcasts that we miss"),
    "neighbor_loss_out_ratio": ("loss_out", 1, "The share of our broadcasts that it misses"),
    "neighbor_round_trip_seconds": ("rtt_ms", 0.001, "The time for a probe and its answer"),
    "neighbor_routes": ("routes", 1, "Destinations for which it is our next hop"),
}
_CONTEXT_GAUGES = {
    "contention_ratio": ("contention", "The share of time that the channel is busy"),
    "mobility_ratio": ("mobility", "The share of neighbours that change in a period"),
    "queue_packets": ("queue", "Packets that wait for the radio"),
}


class Metrics(Collector):
    def __init__(self, state: dict[str, Any] | None) -> None:
        """`state` has the keys of `status`, `neighbors`, `routes` and `groups`. None means down."""
        self._state = state

    def as_text(self) -> str:
        return generate_latest(self).decode().rstrip("\n")

    def as_json(self) -> dict[str, Any]:
        samples = (sample for metric in self.collect() for sample in metric.samples)
        return {
            "metrics": [{"name": s.name, "labels": s.labels, "value": s.value} for s in samples]
        }

    def collect(self) -> Iterator[Metric]:
        state = self._state
        yield _gauge("up", "Whether the daemon is ready to route", (), {(): int(bool(state))})
        if state is None:
            return
        facts = ("version", "protocol", "address")
        yield _gauge("info", "What runs here", facts, {tuple(state[key] for key in facts): 1})
        yield _gauge("uptime_seconds", "Since the daemon started", (), {(): state["uptime"]})
        yield _gauge("keys", "Keys in use", (), {(): state["keys"]})
        tables = {(table,): size for table, size in state["tables"].items()}
        yield _gauge("table_entries", "Entries in each table of soft state", ("table",), tables)
        for name, (key, text) in _CONTEXT_GAUGES.items():
            yield _gauge(name, text, (), {(): state["context"].get(key)})
        for name, count in state["counters"].items():
            yield CounterMetricFamily(f"primed_{name}", f"The counter `{name}`", count)

        for name, kinds in (
            ("neighbors", ("heard", "confirmed", "unresponsive")),
            ("routes", ("active", "idle", "searching")),
        ):
            counts = {(k,): sum(entry["state"] == k for entry in state[name]) for k in kinds}
            yield _gauge(name, f"The {name} in each state", ("state",), counts)
        roles = {(r,): sum(g[r] for g in state["groups"]) for r in ("member", "source", "relay")}
        yield _gauge("groups", "The groups in which we have each role", ("role",), roles)
        for name, (key, factor, text) in _LINK_GAUGES.items():
            values = {
                (neighbor["address"], neighbor["interface"]): neighbor[key] * factor
                for neighbor in state["neighbors"]
                if neighbor[key] is not None
            }
            yield _gauge(name, text, ("neighbor", "interface"), values)


def netjson(status: dict[str, Any], neighbors: list[dict[str, Any]]) -> dict[str, Any]:
    """A NetworkGraph of this node and its neighbours. Only links that work are in it."""
    own = status["address"]
    return {
        "type": "NetworkGraph",
        "protocol": status["protocol"],
        "version": status["version"],
        "metric": "cost",
        "router_id": own,
        "nodes": [{"id": a} for a in dict.fromkeys([own, *(n["address"] for n in neighbors)])],
        "links": [
            {"source": own, "target": n["address"], "cost": n["cost"], "properties": n}
            for n in neighbors
            if n["state"] != "unresponsive"
        ],
    }


def _gauge(name: str, text: str, labels: tuple[str, ...], values: dict[Any, Any]) -> Metric:
    gauge = GaugeMetricFamily(f"primed_{name}", text, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            gauge.add_metric(label_values, value)
    return gauge
