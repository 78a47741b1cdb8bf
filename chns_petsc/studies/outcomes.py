"""What has become of each member. It is read from the member's folder, so it doesn't matter which job ran it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.storage.folder import holds_run, read_status
from chns_petsc.storage.results import Results
from chns_petsc.storage.structure import STRUCTURE_LENGTH
from chns_petsc.studies.naming import heading
from chns_petsc.studies.plan import Member, Study

ERROR_FILE = "error.txt"  # marks a failure, also one that came before the run had a file of its own
OUTDATED = "outdated.txt"  # marks a run that --overwrite will replace, until the new one has taken a step
STAGES = ("setup", "stepping", "output")
_REDUCTIONS = {"max": np.fmax.reduce, "min": np.fmin.reduce}  # an empty region's NaN is passed over
_SUMMED_OR_WORST = {
    "rejected_steps": "rejected_steps",
    "newton_iterations": "newton_iterations",
    "krylov_iterations": "krylov_iterations",
    "energy_residual": "worst_energy_residual",
    "mass_error": "worst_mass_error",
    "max_divergence": "worst_divergence",
}


@dataclass(frozen=True)
class MemberOutcome:
    member: Member
    folder: Path
    status: str  # that of run.json, or "pending"
    error: str = ""
    values: dict[str, Any] = field(default_factory=dict)

    @property
    def finished(self) -> bool:
        return self.status == "finished"


def split_diagnostic(text: str) -> tuple[str | None, str]:
    """ "max(max_speed)" is the reduction "max" of the column "max_speed"."""
    match = re.fullmatch(r"(?:(max|min)|last)\((.*)\)", text)
    return (match[1], match[2]) if match else (None, text)


def holds_current_run(folder: Path) -> bool:
    return holds_run(folder) and not (folder / OUTDATED).exists()


def read_outcome(study: Study, member: Member, root: Path) -> MemberOutcome:
    folder = root / member.name
    try:
        mark = (folder / ERROR_FILE).read_text(errors="replace").strip() if (folder / ERROR_FILE).exists() else ""
        has_run = holds_current_run(folder)
        status = read_status(folder) if has_run else {}
        values = _values(study, folder, status) if status else {}
    except (InputError, OSError) as error:
        return MemberOutcome(member, folder, "failed", str(error))
    state = "failed" if mark else status.get("status", "running" if has_run else "pending")
    return MemberOutcome(member, folder, state, status.get("error") or mark, values)


def _length(results: Results, text: str, reduction: str | None) -> dict[str, float]:
    """It comes from the frames, not the rows."""
    frames = range(len(results.times) if "phi" in results.field_names else 0)
    lengths = [results.structure_length(frame) for frame in (frames if reduction else frames[-1:])]
    return {text: float(_REDUCTIONS[reduction or "max"](lengths))} if lengths else {}


def _values(study: Study, folder: Path, status: dict[str, Any]) -> dict[str, Any]:
    table, segments, steps = Results(folder).diagnostics, status["segments"], status["step"]
    values = {"stop_reason": status["stop_reason"], "ranks": segments[-1]["ranks"], "steps": steps}
    if not len(table.get("step", ())):
        return values
    values |= {name: table[column][-1].item() for name, column in (("steps", "step"), ("time", "time"))}
    for text in study.diagnostics:
        reduction, column = split_diagnostic(text)
        if column == STRUCTURE_LENGTH and column not in table:
            values |= _length(Results(folder), text, reduction)
        elif column in table:
            values[text] = (_REDUCTIONS[reduction](table[column]) if reduction else table[column][-1]).item()
    totals = status["totals"]  # of a live or killed run, these go up to its last checkpoint
    if steps > 0 and len(table["step"]) > 1:
        values["newton_per_step"] = totals["newton_iterations"] / steps
        values["krylov_per_step"] = totals["krylov_iterations"] / steps
        values["seconds_per_step"] = float(np.median(table["step_seconds"][1:]))  # blind to frames and to compiling
    for stage in (*STAGES, "total"):
        values[f"{stage}_seconds"] = sum(segment["timings"][stage] for segment in segments)
    values |= {title: totals[name] for name, title in _SUMMED_OR_WORST.items()}
    per_step = re.compile(r"step|step_seconds|dt|dissipation_.*|energy_(input|respacing)")
    last = {heading(name): name for name in table if name not in _SUMMED_OR_WORST and not per_step.fullmatch(name)}
    return values | {title: table[name][-1].item() for title, name in last.items() if title not in values}
