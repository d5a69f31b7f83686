"""The maps that are JSON. A new one is a module and a line in `_KINDS`."""

import json
import re

from netns_lab.scenario.formats import batman, graphs, meshviewer, olsrd
from netns_lab.scenario.formats.contents import Graph, UnknownKindError
from primed.documents import DocumentError

_KINDS = [
    (meshviewer.recognises, meshviewer.read),
    (graphs.recognises, graphs.read),
    (batman.recognises_hopglass, batman.read_hopglass),
    (batman.recognises_vis, batman.read_vis),
    (olsrd.recognises_json, olsrd.read_json),
]


def recognises(text: str) -> bool:
    return bool(re.match(r"\s*\{", text))


def read(text: str) -> Graph:
    try:
        data = json.loads(text, object_pairs_hook=lambda pairs: {k.lower(): v for k, v in pairs})
    except ValueError as error:
        if re.match(r'\s*\{\s*"primary"', text):
            raise DocumentError("these are lines of JSON; use `batadv-vis -f jsondoc`") from error
        raise DocumentError(f"not valid JSON: {error}") from error
    except RecursionError as error:
        raise DocumentError("the JSON is nested too deeply") from error
    for is_its_kind, reader in _KINDS:
        if is_its_kind(data):
            return reader(data)
    if "links" in data:
        return graphs.read(data)  # for its errors
    raise UnknownKindError
