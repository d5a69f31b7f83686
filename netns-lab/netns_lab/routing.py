"""What routes in a run: one of primed's protocols, another daemon, or nothing."""

from dataclasses import dataclass
from typing import Any

import msgspec

from netns_lab.errors import UsageError
from primed import documents
from primed.daemon.config import parameters_of
from primed.documents import DocumentError
from primed.protocol.catalog import PROTOCOLS

SETTLE = 2.0  # seconds for members to join before traffic starts


@dataclass(frozen=True, slots=True)
class Routing:
    name: str
    parameters: msgspec.Struct | None = None  # set if it is one of primed's


def names() -> list[str]:
    return [*PROTOCOLS, "none"]


def choose(name: str, parameters: dict[str, Any]) -> Routing:
    try:
        name = documents.choose("protocol", name, names())
        return Routing(name, parameters_of(name, parameters) if name in PROTOCOLS else None)
    except DocumentError as error:
        raise UsageError(str(error)) from error
