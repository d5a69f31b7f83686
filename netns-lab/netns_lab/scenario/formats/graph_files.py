"""GraphML and GML, which networkx reads. Neither has a standard way to rate a link."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

import networkx as nx

from netns_lab.scenario.formats import maps
from netns_lab.scenario.formats.contents import Edge, Graph, Places
from primed.documents import DocumentError

MAX_TOKENS = 1_000_000
_GML_START = re.compile(
    r'(?:\s++|#.*+|(?!graph\b)\w++[ \t]++(?:"[^"]*+"|[\d.]++))*+graph\s*+\[', re.IGNORECASE
)
_GML_TOKEN = re.compile(r'"[^"]*+"?|#.*+|[\[\]\n]|[^\s"\[\]]++')
_GRAPHML_TAGS = ("graph", "key", "default", "node", "edge", "hyperedge", "data")
_YED_TAGS = {
    tag.lower(): tag
    for tag in ("GenericNode", "ShapeNode", "SVGNode", "ImageNode", "Geometry", "NodeLabel")
}


def recognises_gml(text: str) -> bool:
    return bool(_GML_START.match(text))


def read_gml(text: str) -> Graph:
    tokens = [found[0] for found in islice(_GML_TOKEN.finditer(text), MAX_TOKENS + 1)]
    if len(tokens) > MAX_TOKENS:
        raise DocumentError(f"more than the limit of {MAX_TOKENS:,} words and lines of GML")
    with _reading("GML"):
        return _graph(nx.parse_gml(" ".join(_tidied(tokens)).split("\n"), label=None))


def _tidied(tokens: list[str]) -> Iterator[str]:
    """networkx wants keys in lower case, a string on one line, and repeated edges announced."""
    key, depth = None, 0
    for token in tokens:
        if token == "\n":
            yield token
        elif token.startswith("#"):
            continue
        elif token == "]":
            depth -= 1
            yield token if depth or key else "multigraph 1 ]"
        elif key is None:
            key = token.lower()
            yield "was_multigraph" if key == "multigraph" else key
        else:
            depth += token == "["
            # Values go as text, since networkx splits a number such as 1e-05 in two.
            quoted = token if token[0] in '["' else f'"{token}"'
            value = token if key == "directed" else quoted.replace("\n", " ")
            yield value + "\n" * token.count("\n")
            key = None


def read_graphml(root: Element) -> Graph:
    reader = nx.readwrite.graphml.GraphMLReader(force_multigraph=True)
    if (outermost := root.find("graph")) is None:
        raise DocumentError("not valid GraphML: it has no <graph>")
    tags = {tag: f"{{{reader.NS_GRAPHML}}}{tag}" for tag in _GRAPHML_TAGS}
    tags |= {tag: f"{{{reader.NS_Y}}}{name}" for tag, name in _YED_TAGS.items()}
    # networkx skips most nested graphs, and refuses edges of mixed direction.
    parts = [element for element in outermost.iter() if element.tag in ("node", "edge")]
    groups = {part.get("id") for part in parts if part.find("graph") is not None}
    groups -= {part.get(end) for part in parts for end in ("source", "target")} if groups else set()
    outermost[:] = [
        *outermost.findall("hyperedge"),
        *(part for part in parts if part.tag == "edge" or part.get("id") not in groups),
    ]
    directed = outermost.get("edgedefault", "").strip().lower() == "directed"
    outermost.set("edgedefault", "directed" if directed else "undirected")
    for part in parts:
        needed = ("id",) if part.tag == "node" else ("source", "target")
        if missing := [name for name in needed if name not in part.attrib]:
            raise DocumentError(f"not valid GraphML: a <{part.tag}> has no {missing[0]}")
        part.attrib = {name: part.attrib[name].strip() for name in needed}
    for key in root.findall("key"):
        key.attrib |= {"attr.type": "string", "attr.name": key.get("attr.name", "").lower()}
        key[:] = [default for default in key.findall("default") if default.text]
    for element in root.iter():
        element.tag = tags.get(element.tag, element.tag)
    with _reading("GraphML"):
        return _graph(reader.make_graph(outermost, *reader.find_graphml_keys(root)))


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RecursionError as error:
        raise DocumentError(f"the {kind} is nested too deeply") from error
    except (nx.NetworkXError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise DocumentError(f"not valid {kind}: {str(error)[:200]}") from error


def _graph(found: nx.MultiGraph) -> Graph:
    labels: dict[str, str | None] = {}
    degrees: Places = {}
    flat: Places = {}
    for node, data in found.nodes(data=True):
        key = str(node)
        labels[key] = _text(data, "label") or _text(data, "name")
        if place := _pair(data, "latitude", "longitude") or _pair(data, "lat", "lon"):
            degrees[key] = place
        if place := _pair(data, "x", "y") or _pair(data.get("graphics"), "x", "y"):
            flat[key] = place
    usual = found.graph.get("edge_default", {})
    edges = [_edge(str(a), str(b), usual | data) for a, b, data in found.edges(data=True)]
    if found.is_directed():
        rated = [(a, b, loss, kind) for a, b, loss, _, kind, _ in edges if loss is not None]
        edges = [edge for edge in edges if edge.loss is None] + maps.edges_of(rated)
    return maps.graph(labels, edges, maps.on_earth(degrees) or flat)


def _edge(a: str, b: str, data: Mapping[str, Any]) -> Edge:
    loss = None
    if text := _text(data, "loss"):
        loss = _number(text)
        if not 0 <= loss <= 1:
            raise DocumentError(f"edge {a!r} to {b!r}: loss must be from 0 to 1, not {text[:40]!r}")
    return Edge(a, b, loss, loss, maps.kind_of(_text(data, "type")))


def _text(data: Mapping[str, Any], key: str) -> str | None:
    value = data.get(key)
    return value.strip() if isinstance(value, str) else None


def _pair(data: object, first: str, second: str) -> tuple[float, float] | None:
    if not isinstance(data, dict):
        return None
    a, b = _number(_text(data, first)), _number(_text(data, second))
    return (a, b) if abs(a) + abs(b) < 1e12 else None


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan
