"""What a check reports. The field names are JSON keys."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    status: Literal["ok", "note", "problem"]  # a note may be harmless, or could not be checked
    message: str
    cure: str | None = None
