"""The XML that the CORE emulator saves. Devices are the nodes, and networks become links."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np

from netns_lab.scenario.formats import maps
from netns_lab.scenario.formats.contents import Edge, Graph, Timing, UnknownKindError
from netns_lab.scenario.layout import check_links, check_size, pairs_in_range
from primed.documents import DocumentError

_BRIDGES = ("switch", "hub")
_WLAN = "wireless_lan"
_OTHER_RADIOS = ("emane", "wireless")
_WLAN_DEFAULTS = {"range": "275", "bandwidth": "54000000", "delay": "5000"}
_LARGEST = {"loss": 100, "per": 100, "error": 100, "delay": 1e7, "jitter": 1e7}


class _Hop(NamedTuple):
    loss: float
    timing: Timing


_Hops: TypeAlias = dict[str, dict[str, list[_Hop]]]  # by the sender, and then the receiver
_Point: TypeAlias = tuple[float, float, float]


def read(root: Element) -> Graph:
    if root.find("devices") is None:
        raise UnknownKindError
    devices = {_word(device, "id"): device for device in root.iterfind("devices/device")}
    networks = {_word(network, "id"): network for network in root.iterfind("networks/network")}
    check_size(len(devices))
    points = {key: point for key, device in devices.items() if (point := _point(device))}
    hops = _hops(root, {*devices, *networks})
    settings = {
        _word(model, "node"): {_word(entry, "name"): _word(entry, "value") for entry in model}
        for model in root.iterfind("mobility_configurations/mobility_configuration")
        if _word(model, "model") == "basic_range"
    }

    edges: list[Edge] = []
    for key, network in networks.items():
        members = [member for member in hops[key] if member in devices]
        at = f"network {network.get('name', key)!r}"
        if members and (kind := _word(network, "type")) in _OTHER_RADIOS:
            raise DocumentError(f"{at}: the lab cannot work out {kind.upper()} links; use a WLAN")
        if members and kind == _WLAN:
            edges += _in_range(members, points, _WLAN_DEFAULTS | settings.get(key, {}), at)
            check_links(len(edges) // 2)
    bridges = {key for key, network in networks.items() if _word(network, "type") in _BRIDGES}
    for key in bridges:
        check_links(math.comb(len(hops[key]), 2))
    for device in devices:
        edges += (
            Edge(device, other, hop.loss, 1, "wired", hop.timing)
            for other, hop in _by_cable(device, hops, bridges)
            if other in devices
        )
        check_links(len(edges) // 2)
    places = {key: (x, -y) for key, (x, y, _) in points.items()}  # on CORE's canvas, y is down
    return maps.graph({key: device.get("name") for key, device in devices.items()}, edges, places)


def _hops(root: Element, known: set[str]) -> _Hops:
    hops: _Hops = defaultdict(lambda: defaultdict(list))
    for i, link in enumerate(root.iterfind("links/link"), 1):
        a = _word(link, "node1") or _word(link, "node_one")
        b = _word(link, "node2") or _word(link, "node_two")
        if unknown := [end for end in (a, b) if end not in known]:
            raise DocumentError(f"link {i}: there is no device or network {unknown[0]!r}")
        options = next((element.attrib for element in link.iterfind("options")), {})
        hop = _hop(options, f"link {i}")
        # An uneven link is written twice, and the second is its way back.
        if options.get("unidirectional", "").strip() == "1" and b in hops[a]:
            hops[a][b][-1] = hop
        else:
            hops[a][b].append(hop)
            hops[b][a].append(hop)
    return hops


def _hop(options: dict[str, str], at: str) -> _Hop:
    """CORE has per cent, microseconds and bits a second. A bandwidth of 0 is no limit."""
    loss = max(_amount(options, key, at) for key in ("loss", "per", "error"))
    delay, jitter, rate = (_amount(options, key, at) for key in ("delay", "jitter", "bandwidth"))
    return _Hop(loss / 100, Timing(delay / 1000, jitter / 1000, rate / 1000 or None))


def _by_cable(device: str, hops: _Hops, bridges: set[str]) -> Iterator[tuple[str, _Hop]]:
    """Yield whatever a device's cables lead to, through any switches and hubs."""
    queue, seen = [(device, _Hop(0, Timing()))], {device}
    for here, so_far in queue:
        for there, parallel in hops[here].items():
            hop = _joined(so_far, min(parallel, key=lambda hop: hop.loss))
            if there not in bridges and there != device:
                yield there, hop
            elif there not in seen:
                seen.add(there)
                queue.append((there, hop))


def _joined(a: _Hop, b: _Hop) -> _Hop:
    (delay, jitter, rate), (more_delay, more_jitter, other_rate) = a.timing, b.timing
    slowest = min(rate, other_rate) if rate and other_rate else rate or other_rate
    timing = Timing(delay + more_delay, jitter + more_jitter, slowest)
    return _Hop(a.loss + b.loss - a.loss * b.loss, timing)


def _in_range(
    members: list[str], points: dict[str, _Point], settings: dict[str, str], at: str
) -> Iterator[Edge]:
    if missing := [member for member in members if member not in points]:
        raise DocumentError(f"{at}: device {missing[0]!r} has no position")
    loss, timing = _hop(settings, at)
    pairs = pairs_in_range(np.array([points[m] for m in members]), _amount(settings, "range", at))
    for a, b in sorted(pairs.tolist()):
        yield Edge(members[a], members[b], loss, 1, "wifi", timing)
        yield Edge(members[b], members[a], loss, 1, "wifi", timing)


def _point(device: Element) -> _Point | None:
    at = next((element.attrib for element in device.iterfind("position")), {})
    try:
        x, y, z = float(at["x"]), float(at["y"]), float(at.get("z", 0))
    except (KeyError, ValueError):
        return None
    return (x, y, z) if abs(x) + abs(y) + abs(z) < 1e12 else None


def _amount(options: dict[str, str], key: str, at: str) -> float:
    text, largest = options.get(key, "").strip(), _LARGEST.get(key, 1e12)
    try:
        value = float(text or 0)
    except ValueError:
        value = math.nan
    if not 0 <= value <= largest:
        raise DocumentError(f"{at}: {key} must be from 0 to {largest:,.0f}, not {text[:40]!r}")
    return value


def _word(element: Element, attribute: str) -> str:
    return element.get(attribute, "").strip().lower()
