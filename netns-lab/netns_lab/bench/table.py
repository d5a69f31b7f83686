"""A benchmark's samples, and their table."""

from collections import defaultdict
from typing import Any

from netns_lab.analysis.comparison import estimate
from netns_lab.analysis.results import FORMAT


class Table:
    """Each line is a figure of one row. Each column is a protocol, or a variant of one."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._samples: dict[tuple[str, str], dict[str, list[float | None]]] = {}
        self._forms: dict[tuple[str, str], str] = {}

    def add(self, row: str, figure: str, form: str, column: str, value: float | None) -> None:
        self._forms[row, figure] = form
        self._samples.setdefault((row, figure), defaultdict(list))[column].append(value)

    def cells(self, *, margins: bool = True) -> list[list[str]]:
        columns = list(dict.fromkeys(name for line in self._samples.values() for name in line))
        return [["", *columns]] + [
            [": ".join(key), *(self._cell(key, column, margins) for column in columns)]
            for key in self._samples
        ]

    def as_json(self) -> dict[str, Any]:
        figures = [
            {"row": row, "figure": figure, "of": column, "samples": samples, **estimate(samples)}
            for (row, figure), line in self._samples.items()
            for column, samples in line.items()
        ]
        return {"format": FORMAT, "figures": figures, "warnings": self.warnings}

    def _cell(self, key: tuple[str, str], column: str, margins: bool) -> str:
        """Format the mean and the range. With so few seeds, a confidence interval says less."""
        values = [value for value in self._samples[key].get(column, ()) if value is not None]
        if not values:
            return ""
        mean, least, most = map(
            self._forms[key].format, (estimate(values)["mean"], min(values), max(values))
        )
        return f"{mean} ({least} to {most})" if margins and least != most else mean
