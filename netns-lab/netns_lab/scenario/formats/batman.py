"""batadv-vis's jsondoc and HopGlass's graph.json.

Both give one over batman-adv's transmit quality, which is the share of a node's frames that reach
its neighbour. batadv-vis lists it under the sender, and HopGlass makes the sender the `target`.
"""

from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta

from netns_lab.scenario.formats import maps
from netns_lab.scenario.formats.contents import Graph
from netns_lab.scenario.schema import Name
from primed import documents
from primed.documents import DocumentError

_Metric: TypeAlias = Annotated[float, Meta(ge=0)]
_Index: TypeAlias = Annotated[int, Meta(ge=0)]


class _Neighbour(msgspec.Struct):
    neighbor: str
    metric: _Metric


class _Router(msgspec.Struct):
    primary: str
    secondary: list[str] = []
    neighbors: list[_Neighbour] = []


class _Node(msgspec.Struct):
    id: Name | None = None
    node_id: Name | None = None
    unseen: bool = False


class _Link(msgspec.Struct):
    source: _Index
    target: _Index
    tq: _Metric
    type: str | None = None


class _HopGlass(msgspec.Struct):
    nodes: list[_Node]
    links: list[_Link]


def recognises_vis(data: dict[str, Any]) -> bool:
    return "vis" in data


def read_vis(data: dict[str, Any]) -> Graph:
    routers = documents.convert(data["vis"], list[_Router], "vis", lenient=True)
    owners = {_id(mac): _id(router.primary) for router in routers for mac in router.secondary}
    edges = maps.edges_of(
        (_id(router.primary), owners.get(mac := _id(link.neighbor), mac), _loss(link.metric), None)
        for router in routers
        for link in router.neighbors
    )
    return maps.graph(dict.fromkeys(_id(router.primary) for router in routers), edges, {})


def recognises_hopglass(data: dict[str, Any]) -> bool:
    return "batadv" in data


def read_hopglass(data: dict[str, Any]) -> Graph:
    file = documents.convert(data["batadv"], _HopGlass, "batadv", lenient=True)
    ids = [_id(node.node_id or node.id or i) for i, node in enumerate(file.nodes)]
    for i, link in enumerate(file.links):
        if (index := max(link.source, link.target)) >= len(ids):
            raise DocumentError(f"batadv.links[{i}]: there is no nodes[{index}]")
    online = {key: None for key, node in zip(ids, file.nodes, strict=True) if not node.unseen}
    edges = maps.edges_of(
        (ids[link.target], ids[link.source], _loss(link.tq), maps.kind_of(link.type))
        for link in file.links
        if ids[link.source] in online and ids[link.target] in online
    )
    return maps.graph(online, edges, {})


def _id(name: Name) -> str:
    return str(name).strip().lower()


def _loss(metric: float) -> float:
    return 1 - 1 / max(1, metric)
