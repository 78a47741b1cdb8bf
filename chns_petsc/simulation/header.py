"""What a user should know about a run before it starts."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from chns_petsc.case import Case
from chns_petsc.case.dimensionless import dimensionless_groups, drop_warnings, geometry_warnings, resolution_warnings
from chns_petsc.case.gibbs_thomson import dissolution_warnings
from chns_petsc.mesh.partition import split_ranks, usable_ranks
from chns_petsc.simulation.disk import describe_output
from chns_petsc.simulation.grid_text import by, describe_stretching
from chns_petsc.simulation.memory import memory_needed
from chns_petsc.simulation.preflight import size_text
from chns_petsc.stepping.schedule import final_time, reached

ENOUGH_CELLS = 30_000  # for each rank. About there, the model of large jobs has an efficiency of 70%


def run_header(case: Case, ranks: int, folder: Path | None, contents: Sequence[str] = ()) -> str:
    cells, time = case.domain.cells, case.time
    split = split_ranks(cells, ranks)
    block = [math.ceil(count / parts) for count, parts in zip(cells, split, strict=True)]
    layout = f"{ranks} ranks as {by(split)}, each with up to {by(block)}" if ranks > 1 else "1 rank"
    layout += ", unless thick solids move the cuts" * bool(ranks > 1 and case.solids)
    steps = (
        f"adaptive steps from dt = {time.dt:g}, tolerance {time.tolerance:g}" if time.adaptive else f"dt = {time.dt:g}"
    )
    if "time.dt" in case.automatic:
        steps = f"automatic steps from dt = {time.dt:g}"
    kind = "axisymmetric " * case.domain.axisymmetric
    until = f"t = {time.end:g}" if case.last_time < math.inf else "the last stage"
    memory = size_text(memory_needed(case, ranks))
    lines = [
        f"Case {case.name}: {by(cells)} {kind}cells on {layout}; about {memory} of memory",
        *describe_stretching(case.domain),
        f"To {until} with {steps}; scheme {case.scheme.type}, solver {case.solver.preset}",
        *_following(case),
        *_stages(case),
        *_too_many_ranks(cells, ranks),
        *contents,
        *_choices(case),
        textwrap.indent(str(dimensionless_groups(case)), "  "),
    ]
    return "\n".join(lines if folder is None else [*lines, describe_output(case), f"Writing to {folder}"])


def input_warnings(case: Case, last_time: float | None = None) -> list[str]:
    """Warnings about input that is valid, but may not be what was meant."""
    found = resolution_warnings(case) + drop_warnings(case) + geometry_warnings(case) + dissolution_warnings(case)
    if last_time is None and not case.time.adaptive and case.last_time < math.inf:
        last_time = final_time(case.time.end, case.time.dt)
    if last_time is not None and not reached(case.last_time, last_time):
        found.append(
            f"time.end = {case.time.end:.10g} falls between two steps, so the run will end at t = {last_time:.10g}"
        )
    if case.initial.file is not None and (case.initial.noise or case.initial.mean is not None):
        found.append("initial.noise and initial.mean also act on the field from initial.file; unset them to keep it")
    return found


def _following(case: Case) -> list[str]:
    axes = " and ".join(case.frame.axes)
    return [f"The box follows the fluid {case.frame.follow} along {axes}"] if axes else []


def _stages(case: Case) -> list[str]:
    stages, count = case.stages, len(case.stages.values)
    rule = f"for {stages.longest:g}"
    if stages.until_steady:
        rule = f"until {stages.until_steady} settles" + (f" to {stages.tolerance:g}" if stages.tolerance else "")
        rule += f", for at most {stages.longest:g}" * (stages.longest < math.inf)
    values = ", ".join(f"{value:g}" for value in stages.values)
    text = f"{count} stage{'s' * (count > 1)} of {stages.parameter} = {values}; each lasts {rule}"
    return textwrap.wrap(text, 116, subsequent_indent="    ", break_on_hyphens=False) if count else []


def _too_many_ranks(cells: tuple[int, ...], ranks: int) -> list[str]:
    total, enough = math.prod(cells), ENOUGH_CELLS
    if ranks == 1 or total >= enough * ranks:
        return []
    fewer = usable_ranks(cells, max(total // enough, 1))
    return [
        f"Only {total // ranks:,} cells a rank: below {enough:,}, ranks spend much of their time waiting. "
        f"{fewer} rank{'s' * (fewer > 1)} would serve"
    ]


_AS_TOML = str.maketrans(":", "=", "' ")  # for a table


def _choices(case: Case) -> list[str]:
    """Each in the form that --set takes."""
    settings = ", ".join(
        f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={str(value).lower().translate(_AS_TOML)}"
        for key, value in case.chosen.items()
    )
    text = f"Chosen for this case: {settings}"
    return textwrap.wrap(text, 116, subsequent_indent="    ", break_on_hyphens=False) if settings else []
