"""How to carry a run out, as opposed to what is run."""

from dataclasses import dataclass, field
from pathlib import Path

from netns_lab.errors import UsageError
from netns_lab.progress import Progress


@dataclass(frozen=True, slots=True)
class Options:
    out: Path | None = None  # for each node's log
    pcap: bool = False
    replay: bool = False  # ask the daemons for their state as the run goes
    warmup: float | None = None  # seconds for another daemon; None to wait until it has its routes
    settle: bool = False  # also wait until its link costs are steady, as a measurement needs
    progress: Progress = field(default_factory=lambda: Progress(quiet=True))

    def __post_init__(self) -> None:
        if self.pcap and self.out is None:
            raise UsageError("pcaps need a folder to go in: give --out, or `logs`")
        if not 0 <= (self.warmup or 0) <= 3600:
            raise UsageError("the warm-up must be from 0 to 3600 seconds")
