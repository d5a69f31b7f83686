"""BonnMotion's own format: a line for each node, of `t x y` or `t x y z` waypoints."""

import re
from itertools import pairwise
from pathlib import Path

from netns_lab.scenario.formats.contents import Movement, numbers
from netns_lab.scenario.layout import check_size
from netns_lab.scenario.plan import Waypoint
from primed.documents import DocumentError


def recognises(text: str) -> bool:
    first = re.search(r"^[ \t]*[^#\s].*", text, re.MULTILINE)
    return bool(first and re.match(r"\s*[-+]?[\d.][\d.,eE+-]*[ \t]+[-+]?[\d.]\S*\s+\S", first[0]))


def is_params(text: str) -> bool:
    keys = ("model", "nn")
    return "=" in text and all(re.search(rf"^[ \t]*{k}[ \t]*=", text, re.I | re.M) for k in keys)


def movements_beside(params: Path) -> Path:
    for suffix in (".movements.gz", ".movements"):
        if params.with_suffix(suffix).exists():
            return params.with_suffix(suffix)
    raise DocumentError(f"these are BonnMotion's parameters; put {params.stem}.movements.gz beside")


def read(text: str) -> Movement:
    lines = {
        line: words
        for line, whole in enumerate(text.split("\n"), 1)
        if (words := whole.partition("#")[0].strip())
    }
    check_size(len(lines))
    rows = {line: numbers(words.split(), line) for line, words in lines.items()}
    # The `dim` in BonnMotion's parameters is unreliable, so we infer the dimensions from the data.
    sizes = (4,) if text.lstrip().lower().startswith("#3d") else (3, 4)
    bad_lines = {size: [line for line in rows if not _fits(rows[line], size)] for size in sizes}
    size = min(sizes, key=lambda size: len(bad_lines[size]))
    if bad_lines[size]:
        form = "t x y" if size == 3 else "t x y z"
        raise DocumentError(f"line {bad_lines[size][0]}: expected `{form}` waypoints in time order")
    return {
        str(node): list(map(Waypoint, *(row[i::size] for i in range(size))))
        for node, row in enumerate(rows.values())
    }


def _fits(row: list[float], size: int) -> bool:
    return len(row) % size == 0 and all(a <= b for a, b in pairwise(row[::size]))
