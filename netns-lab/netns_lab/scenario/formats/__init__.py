"""Other tools' topology and movement files. A new format is a module and a line in `FORMATS`.

A format is known by its content, since these files often have no extension.
"""

import gzip
import io
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from netns_lab.scenario.formats import bonnmotion, graphs, ns2
from netns_lab.scenario.formats.contents import Graph, Movement
from primed import documents
from primed.documents import DocumentError

MAX_SIZE = 64 << 20

Reader: TypeAlias = Callable[[str], Graph | Movement]

FORMATS: list[tuple[Callable[[str], bool], Reader]] = [
    (graphs.recognises, graphs.read),
    (ns2.recognises, ns2.read),
    (bonnmotion.recognises, bonnmotion.read),
]


def text_of(path: Path) -> str:
    text = _unpacked(path)
    if bonnmotion.is_params(text):
        return _unpacked(bonnmotion.movements_beside(path))
    return text


def reader_for(text: str) -> Reader | None:
    return next((reader for recognises, reader in FORMATS if recognises(text)), None)


def _unpacked(path: Path) -> str:
    data = documents.read_bytes(path, MAX_SIZE)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_SIZE + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise DocumentError(f"the gzip file is damaged: {error}") from error
        if len(data) > MAX_SIZE:
            raise DocumentError(f"it unpacks to more than the limit of {MAX_SIZE >> 20} MiB")
    return documents.decode(data)
