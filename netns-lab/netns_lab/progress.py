"""Progress on standard error: a bar on a terminal, and otherwise a line for each stage."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_FORMAT = "{desc:32} {percentage:3.0f}%|{bar:30}| {elapsed}, {remaining} left"
_LOG_INTERVAL = 30  # seconds between updates, when they go to a log


class Progress:
    def __init__(self, *, quiet: bool = False) -> None:
        self._quiet = quiet

    @contextmanager
    def stage(self, title: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yields a function that takes how much of `total` is done."""
        live = sys.stderr.isatty()
        with tqdm(
            desc=title,
            total=total,
            bar_format=_FORMAT if live else "{desc}: {percentage:.0f}%, {remaining} left\n",
            mininterval=0.2 if live else _LOG_INTERVAL,
            maxinterval=2 * _LOG_INTERVAL,
            file=sys.stderr if live else _Lines(),
            leave=False,
            disable=self._quiet,
        ) as bar:

            def reached(done: float) -> None:
                bar.update(max(0, min(done, total) - bar.n))

            yield reached


class _Lines:
    """Passes on tqdm's text, without the carriage returns and blanks that redraw a line."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip().removesuffix(": 0%, ? left"), file=sys.stderr, flush=True)

    def flush(self) -> None:
        sys.stderr.flush()
