"""What a check hands back, and its form as text, as CSV tables and as a figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chns_petsc.schema.spelling import aligned
from chns_petsc.storage.files import write_atomically
from chns_petsc.storage.tables import format_rows
from chns_petsc.verification.findings import Finding

Curve = Sequence[Any]  # x and y; or for contours x, y, a field and its levels
MOST_MARKERS = 12  # a curve of more points is a plain line


class Panel:
    """Our curves by label, against what `source` expects: a dotted curve, a dotted level, or a cross for a point.

    `log` names the logarithmic axes. A `slope` adds a power law below the curves. `settings` go to `Axes.set`.
    """

    def __init__(
        self,
        x: str,
        y: str,
        curves: Mapping[str, Curve],
        *expected: Curve | float,
        source: str = "expected",
        log: str = "",
        slope: int = 0,
        **settings: Any,
    ) -> None:
        self.names, self.curves, self.expected, self.source = (x, y), curves, expected, source
        self.log, self.slope, self.settings = log, slope, settings

    def draw(self, axes: Any) -> None:
        for name in self.log:
            getattr(axes, f"set_{name}scale")("log", nonpositive="mask")
        for label, curve in self.curves.items():
            if len(curve) == 2:
                axes.plot(*curve, marker="o" if len(curve[0]) <= MOST_MARKERS else "", label=label)
            else:
                (entry,) = axes.plot([], [], label=label)
                axes.contour(*curve, colors=[entry.get_color()], linewidths=1, linestyles="-")
                axes.set_aspect("equal")
        for index, known in enumerate(self.expected):
            style = {"color": "black", "label": None if index else self.source}
            if not isinstance(known, Sequence):
                axes.axhline(known, ls=":", **style)
            else:
                axes.plot(*known, ":" if np.size(known[0]) > 1 else "+", markersize=9, **style)
        if self.slope:
            x = np.array(next(iter(self.curves.values()))[0], dtype=float)
            lowest = min(np.min(y / x**self.slope) for _, y in self.curves.values())
            axes.plot(x, 0.4 * lowest * x**self.slope, "--", color="grey", lw=0.9, label=f"slope {self.slope}")
            axes.set_xticks(x, [f"{value:.4g}" for value in x])
            axes.set_xticks([], minor=True)
        axes.tick_params("x", which="minor", labelrotation=90)  # a short logarithmic axis labels them all
        axes.set(xlabel=self.names[0], ylabel=self.names[1], **self.settings)
        axes.legend(fontsize="small", ncols=1 + (len(self.curves) > 4))

    def table(self) -> dict[str, list[Any]]:
        points = [(label, *point) for label, curve in self.curves.items() for point in zip(*curve, strict=True)]
        return columns([dict(zip(("run", *self.names), point, strict=True)) for point in points])


@dataclass(frozen=True)
class Report:
    findings: Sequence[Finding]
    panels: Sequence[Panel]  # of NAME.png
    table: Mapping[str, Any] | None = None  # the columns of NAME.csv, if not the curves of the first panel
    text: str = ""  # printed above the findings

    @property
    def passed(self) -> bool:
        verdicts = [finding.passed for finding in self.findings if finding.passed is not None]
        return bool(verdicts) and all(verdicts)


def columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A report's table, from rows with the same keys."""
    return {key: [row[key] for row in rows] for key in rows[0]}


def describe(report: Report) -> str:
    rows = [(f.name, format(f.value, f.style), f.expected, f.verdict) for f in report.findings]
    return "\n\n".join(filter(None, (report.text, aligned([("", "ours", "expected", ""), *rows]))))


def store(report: Report, folder: Path, name: str) -> None:
    """Write NAME.csv, NAME-findings.csv and NAME.png."""
    from chns_petsc.plotting.style import figure  # only the rank that draws pays for importing Matplotlib

    table = report.table or report.panels[0].table()
    findings = [(f.name, f.value, f.expected, f.verdict) for f in report.findings]
    tables: dict[str, list[Any]] = {
        name: [table, *zip(*table.values(), strict=True)],
        f"{name}-findings": [("finding", "ours", "expected", "verdict"), *findings],
    }
    for stem, rows in tables.items():
        write_atomically(folder / f"{stem}.csv", format_rows(rows), durable=False)
    down = math.ceil(len(report.panels) / 3)
    across = math.ceil(len(report.panels) / down)
    with figure(folder / f"{name}.png", down, across, size=(1.0 + 3.6 * across, 3.2 * down)) as (_, grid):
        for panel, axes in zip(report.panels, grid, strict=False):
            panel.draw(axes)
