"""How much a run will write, and whether the disk has room for it."""

import math
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from chns_petsc.case import Case
from chns_petsc.schema.fields import Unknowns
from chns_petsc.simulation.preflight import size_text
from chns_petsc.stepping.schedule import SLACK
from chns_petsc.storage.files import RUN_FILES
from chns_petsc.storage.layout import FileLayout

MANY_FRAMES = 100_000
ROW_BYTES = 600  # thirty columns at full precision
CHECKPOINT_FILES = 3  # the newest, the one before, and a draft
CHECKPOINT_LEVELS = 3  # in double precision, beside the unknowns of one more in single


def count_frames(case: Case) -> int:
    """The first, the last and the scheduled ones. A fixed step writes at most one."""
    output, time = case.output, case.time
    end = _known_end(case) / (1 + SLACK)
    if output.fields_per_decade:
        scheduled = max(math.ceil(output.fields_per_decade * math.log10(max(end / time.dt, 1))), 0)
    elif output.fields_every:
        scheduled = math.ceil(min(end / output.fields_every, 1e30)) - 1
    else:
        scheduled = sum(0 < moment < end for moment in output.fields_at)
    if stages := len(case.stages.values):
        return 1 + stages + max(scheduled if time.adaptive else min(scheduled, _count_steps(case)), 0)
    return 2 + (scheduled if time.adaptive else min(scheduled, _count_steps(case) - 1))


def output_bytes(case: Case) -> float:
    """Without compression, and without the rows of adaptive steps, whose number isn't known."""
    unknowns = Unknowns(case.domain.dim, case.physics.flow, weighted=True)
    checkpoint = math.prod(case.domain.cells) * (8 * CHECKPOINT_LEVELS * len(unknowns.stored) + 4 * len(unknowns.all))
    rows = 0 if case.time.adaptive else _count_steps(case) * ROW_BYTES
    layout = replace(FileLayout.of_case(case), has_solids=bool(case.solids))
    frames = layout.frame_bytes(is_first=True) + (count_frames(case) - 1) * layout.frame_bytes()
    return float(frames + rows + CHECKPOINT_FILES * checkpoint)


def describe_output(case: Case) -> str:
    bound = "about" if case.output.compression == "none" else "at most"
    if case.time.end == math.inf:
        return f"Output: {count_frames(case):,} frames or more, from {size_text(output_bytes(case))} on disk"
    return f"Output: {count_frames(case):,} frames, {bound} {size_text(output_bytes(case))} on disk"


def disk_warnings(runs: Mapping[Path, Case]) -> list[str]:
    """For the runs that will go into these folders, on one disk. What the folders hold is replaced or added to."""
    found = []
    if (frames := max(map(count_frames, runs.values()), default=0)) >= MANY_FRAMES:
        found.append(f"a run of {frames:,} frames will be slow to write and to view; see output.fields_every")
    with suppress(OSError, StopIteration):
        first = next(iter(runs)).absolute()
        free = shutil.disk_usage(next(path for path in (first, *first.parents) if path.exists())).free
        held = sum(path.stat().st_size for folder in runs for name in RUN_FILES if (path := folder / name).exists())
        if (needed := sum(map(output_bytes, runs.values()))) > free + held:
            found.append(
                f"the output needs up to {size_text(needed)}, and the disk has room for {size_text(free + held)}; "
                "store fewer frames, or see output.fields and output.precision"
            )
    return found


def _known_end(case: Case) -> float:
    """Stages that have no limit may end at once."""
    return case.time.end if case.time.end < math.inf else 0.0


def _count_steps(case: Case) -> int:
    return math.ceil(min(_known_end(case) / (1 + SLACK) / case.time.dt, 1e30))
