"""What a study comes to: its tables, its plots and its closing lines. All of it is made from the members' folders."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from chns_petsc.storage.files import write_atomically
from chns_petsc.studies.convergence import Estimate, estimate_series
from chns_petsc.studies.folder import CONVERGENCE, SUMMARY, one_writer
from chns_petsc.studies.naming import short_keys, table_text, terminal_table
from chns_petsc.studies.outcomes import MemberOutcome, read_outcome
from chns_petsc.studies.plan import Study, grouped

SummaryRow = dict[str, Any]
ROWS_SHOWN = 60


class StudyReport:
    """Making one writes the files. It runs on one rank."""

    def __init__(self, study: Study, root: Path, plots_of_part: bool) -> None:
        """Without `plots_of_part`, the plots wait until every member has finished or failed."""
        self._study, self._root = study, root
        self.files: list[Path] = []
        self._estimates: list[Estimate] = []
        with one_writer(root):
            self.outcomes = [read_outcome(study, member, root) for member in study.members]
            self.counts = Counter(outcome.status for outcome in self.outcomes)
            series = list(grouped(self.outcomes, lambda outcome: outcome.member.series).values())
            for outcomes in series if study.scaling else ():
                _add_efficiency([outcome for outcome in outcomes if outcome.finished])
            self._write_table(SUMMARY, [self._row(outcome) for outcome in self.outcomes])
            if self.counts["finished"] and (plots_of_part or self.counts.keys() <= {"finished", "failed"}):
                self._compare(series)

    def _write_table(self, name: str, rows: Sequence[SummaryRow]) -> None:
        write_atomically(self._root / name, table_text(rows).encode())
        self.files.append(self._root / name)

    def _row(self, outcome: MemberOutcome) -> SummaryRow:
        member, study = outcome.member, self._study
        # A heading that starts with a dash would need a spreadsheet's apostrophe.
        settings = {f"petsc.{key[1:]}" if key[0] == "-" else key: member.settings.get(key) for key in study.keys}
        sizes = {"cells": math.prod(member.case.domain.cells), "dt": member.case.time.dt}
        state = {"status": outcome.status, "error": outcome.error.partition("\n")[0]}
        identity = {"member": member.number, "folder": member.name}
        return {**identity, **settings, **member.stage, **state, **sizes, **outcome.values}

    def _compare(self, series: list[list[MemberOutcome]]) -> None:
        from chns_petsc.studies import figures

        study, root = self._study, self._root
        finished = [outcome for outcome in self.outcomes if outcome.finished]
        if study.scaling:
            self.files += figures.draw_scaling(finished, root)
            return
        if study.convergence:
            self._estimates = [estimate for levels in series for estimate in estimate_series(study, levels)]
            if self._estimates:
                self._write_table(CONVERGENCE, [asdict(estimate) for estimate in self._estimates])
                self.files += figures.draw_convergence(study, self._estimates, root)
        else:
            self.files += figures.draw_comparison(study, finished, root)
        self.files += figures.draw_overlays(finished, root)

    def __str__(self) -> str:
        study, short = self._study, short_keys(self._study.keys)
        if study.scaling:
            names = ["seconds_per_step", "efficiency", "krylov_per_step", "setup_seconds", "stepping_seconds"]
            names += ["output_seconds"]
        else:
            names = ["steps", "time", *study.diagnostics[:4]]
        rows = [
            {
                "member": outcome.member.number,
                **{short[key]: outcome.member.settings.get(key) for key in study.keys},
                **outcome.member.stage,
                **({"cells": " x ".join(map(str, outcome.member.case.domain.cells))} if outcome.member.stage else {}),
                "status": outcome.status,
                **{name: outcome.values.get(name) for name in names},
            }
            for outcome in self.outcomes
        ]
        parts = [terminal_table(rows)] if len(rows) <= ROWS_SHOWN else []
        finest = {(estimate.series, estimate.quantity): asdict(estimate) for estimate in self._estimates}
        if 0 < len(finest) <= ROWS_SHOWN:
            shown = ["series", "quantity", "value", "order", "error_estimate", "richardson", "remark"]
            parts.append(terminal_table([{name: row[name] for name in shown} for row in finest.values()]))
        return "\n\n".join([*parts, self.count_lines])

    @property
    def count_lines(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        return f"Members: {counts}\nWritten to {self._root}: {' '.join(path.name for path in self.files)}"


def _add_efficiency(series: Sequence[MemberOutcome]) -> None:
    """Cells advanced by a rank in a second, over that figure of the fewest ranks. It serves both modes."""
    timed = [outcome for outcome in series if outcome.values.get("seconds_per_step")]
    rates = [math.prod(outcome.member.case.domain.cells) / outcome.values["seconds_per_step"] for outcome in timed]
    for outcome, rate in zip(timed, rates, strict=True):
        speedup = rate / rates[0]
        outcome.values.update(speedup=speedup, efficiency=speedup * timed[0].values["ranks"] / outcome.values["ranks"])
