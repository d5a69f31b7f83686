"""The maps that are XML. Tags and attributes are read in lower case, without their namespaces."""

import re
from functools import cache
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from netns_lab.scenario.formats import core, graph_files
from netns_lab.scenario.formats.contents import Graph, UnknownKindError
from primed.documents import DocumentError

MAX_ELEMENTS = 500_000
_KINDS = {"graphml": graph_files.read_graphml, "scenario": core.read}  # by the outermost tag


def recognises(text: str) -> bool:
    return bool(re.match(r"\s*<", text))


def read(text: str) -> Graph:
    root = _parsed(text)
    return _KINDS[root.tag](root)


def _parsed(text: str) -> Element:
    builder, parser = TreeBuilder(), expat.ParserCreate()
    plain = cache(lambda name: name.rpartition(":")[2].lower())
    is_first = True

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal is_first
        if is_first and plain(tag) not in _KINDS:
            raise UnknownKindError
        if is_first and text.count("<") - text.count("</") > MAX_ELEMENTS:
            raise DocumentError(f"more than the limit of {MAX_ELEMENTS:,} XML elements")
        is_first = False
        builder.start(plain(tag), {plain(key): value for key, value in attributes.items()})

    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_dtd  # only a DTD can declare an entity
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(plain(tag))
    parser.CharacterDataHandler = builder.data
    body = text.lstrip()
    try:
        parser.Parse(re.sub(r"(?i)\A<\?xml\s[^>]*>", lambda m: "\n" * m[0].count("\n"), body), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        cause = expat.ErrorString(error.code)
        raise DocumentError(f"line {line}: not valid XML: {cause}") from error
    return builder.close()


def _refuse_dtd(name: str, *_: object) -> NoReturn:
    if name.lower() == "html":
        raise UnknownKindError
    raise DocumentError("XML with a DTD or entities is not read; remove its <!DOCTYPE>")
