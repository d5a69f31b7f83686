"""How to carry a run out, as opposed to what is run."""

from dataclasses import dataclass, field
from pathlib import Path

from netns_lab.progress import Progress


@dataclass(frozen=True, slots=True)
class Options:
    out: Path | None = None  # for each node's log
    progress: Progress = field(default_factory=lambda: Progress(quiet=True))
