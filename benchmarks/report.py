"""The rows that the benchmarks give, and their table."""

import csv
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def cells(self) -> list[str]:
        target, verdict = "", ""
        if self.at_least is not None:
            target, verdict = f"at least {self.at_least:g}", "met" if self.value >= self.at_least else "MISSED"
        if self.at_most is not None:
            target, verdict = f"at most {self.at_most:g}", "met" if self.value <= self.at_most else "MISSED"
        value = f"{self.value:.3g}" if abs(self.value) < 1000 else f"{self.value:.0f}"
        return [self.name, f"{value} {self.unit}".strip(), target, verdict, self.detail]


HEADER = ["Measure", "Result", "Target", "", "From"]


def markdown_line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def write_table(path: Path, header: list[str], lines: list[list[str]]) -> None:
    """Write PATH.md and PATH.csv."""
    text = [markdown_line(cells) for cells in (header, ["---"] * len(header), *lines)]
    path.with_suffix(".md").write_text("\n".join(text) + "\n")
    with path.with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *lines])
