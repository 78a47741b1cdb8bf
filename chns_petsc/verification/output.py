"""A report as text, as CSV tables and as a figure."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chns_petsc.schema.spelling import aligned
from chns_petsc.storage.files import write_atomically, writing
from chns_petsc.storage.tables import format_rows
from chns_petsc.verification.check import Report


def columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """A report's table, from rows with the same keys."""
    return {key: [row[key] for row in rows] for key in rows[0]}


def describe(report: Report) -> str:
    rows = [(f.name, format(f.value, f.style), f.expected, f.verdict) for f in report.findings]
    return "\n\n".join(filter(None, (report.text, aligned([("", "ours", "expected", ""), *rows]))))


def store(report: Report, folder: Path, name: str) -> None:
    """Write NAME.csv, NAME-findings.csv and NAME.png."""
    from matplotlib.figure import Figure

    from chns_petsc.plotting.style import styled

    findings = [(f.name, f.value, f.expected, f.verdict) for f in report.findings]
    tables: dict[str, list[Any]] = {
        name: [report.table, *zip(*report.table.values(), strict=True)],
        f"{name}-findings": [("finding", "ours", "expected", "verdict"), *findings],
    }
    for stem, rows in tables.items():
        write_atomically(folder / f"{stem}.csv", format_rows(rows), durable=False)
    with styled(), writing(folder / f"{name}.png") as draft:
        figure = Figure(figsize=report.size, layout="constrained")
        report.draw(figure)
        figure.savefig(draft)
