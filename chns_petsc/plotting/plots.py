"""All the pictures of one run, or of several overlaid."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.plotting.frame_drawing import in_fluid
from chns_petsc.plotting.grid_picture import draw_grid
from chns_petsc.plotting.histories import draw_histories
from chns_petsc.plotting.planes import Mirror, Slicer
from chns_petsc.plotting.populations import draw_drops, draw_structure, is_a_pattern
from chns_petsc.plotting.snapshots import choose_frames, draw_interfaces, draw_movie, draw_snapshots
from chns_petsc.plotting.stage_curves import draw_stages
from chns_petsc.plotting.surface_views import draw_surfaces
from chns_petsc.storage.results import Results
from chns_petsc.storage.structure import NEEDS_EQUAL_CELLS


def _default_field(slicer: Slicer) -> str:
    """φ if it is stored, unless the run is of a single fluid."""
    name = slicer.scalars[0]
    if name == "phi" and slicer.has_flow:
        ends = [in_fluid(slicer, name, plane, frame) for plane in slicer.planes for frame in (0, len(slicer.times) - 1)]
        if max((np.ptp(phi) for phi in ends if phi.size), default=0.0) < 1e-6:
            return "speed"
    return name


def _check_structure(runs: Iterable[Results], structure: bool | None) -> None:
    for run in runs if structure else ():
        if run.case.domain.is_stretched:
            raise InputError(f"--structure: in {run.folder}, {NEEDS_EQUAL_CELLS}.")


def plot_run(
    results: Results,
    output: Path,
    *,
    field: str | None = None,
    times: Sequence[float] | None = None,
    through: Sequence[float] | None = None,
    log_time: bool | None = None,
    movie: bool = False,
    mirror: Mirror = None,
    structure: bool | None = None,
    zoom: bool = True,
    grid: bool | None = None,
) -> Iterator[Path]:
    """Draw what the run has data for, and give each file once it is written."""
    slicer = Slicer(results, through, mirror, zoom) if len(results.times) else None
    scalars = slicer.scalars if slicer else []
    if field is not None and field not in scalars:
        raise InputError(f"{results.folder} has no frames of {field}; it can show {', '.join(scalars) or 'no field'}.")
    if structure and "phi" not in scalars:
        raise InputError(f"--structure: {results.folder} has no frames of phi.")
    _check_structure([results], structure)
    if (movie or times or grid) and not scalars:
        raise InputError(f"{results.folder} has no frames that can be shown.")
    for time in times or ():
        if slicer and not slicer.times[0] - 1e-6 * slicer.times[-1] <= time <= (1 + 1e-6) * slicer.times[-1]:
            raise InputError(
                f"--times: the frames go from {slicer.times[0]:g} to {slicer.times[-1]:g}, not to {time:g}."
            )

    yield from _time_series({"": results}, output, "", times, log_time, structure)
    if slicer and scalars:
        suffix = "" if field in (None, "phi") else f"_{field}"
        frames = [int(abs(slicer.times - time).argmin()) for time in times] if times else choose_frames(results, slicer)
        others, field = () if field else slicer.layout.scalars, field or _default_field(slicer)
        for ending, name in ((suffix, field), *((f"_{name}", name) for name in others)):
            draw_snapshots(path := output / f"snapshots{ending}.png", slicer, name, frames)
            yield path
        if slicer.layout.dim == 3 and "phi" in scalars:
            draw_surfaces(path := output / "surface.png", slicer, results.case, frames)
            yield path
        if slicer.layout.is_stretched if grid is None else grid:
            whole, near = (slicer if it == zoom else Slicer(results, through, mirror, it) for it in (False, True))
            draw_grid(path := output / "grid.png", whole, near)
            yield path
        if movie:
            draw_movie(path := output / f"movie{suffix}.gif", slicer, field)
            yield path


def plot_overlay(
    runs: Mapping[str, Results],
    output: Path,
    *,
    time: float | None = None,
    through: Sequence[float] | None = None,
    log_time: bool | None = None,
    mirror: Mirror = None,
    structure: bool | None = None,
    zoom: bool = True,
) -> Iterator[Path]:
    """Draw the runs over each other, with their keys as the legend, and give each file once it is written."""
    _check_structure(runs.values(), structure)
    if draw_interfaces(path := output / "overlay_interfaces.png", runs, time, through, mirror, zoom):
        yield path
    yield from _time_series(runs, output, "overlay_", None if time is None else [time], log_time, structure)


def _time_series(
    runs: Mapping[str, Results],
    output: Path,
    prefix: str,
    times: Sequence[float] | None,
    log_time: bool | None,
    structure: bool | None,
) -> Iterator[Path]:
    """S(k) takes whole frames, so by default it is only for runs that are likely to want it."""
    if log_time is None:
        log_time = all(run.case.output.fields_per_decade for run in runs.values())
    yield from draw_histories(runs, output, prefix, log_time)
    if draw_stages(path := output / f"{prefix}stages.png", runs):
        yield path
    if draw_drops(path := output / f"{prefix}drops.png", runs, times, log_time):
        yield path
    wanted = all(map(is_a_pattern, runs.values())) if structure is None else structure
    if wanted and draw_structure(path := output / f"{prefix}structure.png", runs, times):
        yield path


def label_runs(runs: Sequence[Results]) -> dict[str, Results]:
    """Name each run by the part of its path that the others don't share."""
    paths = [Path(os.path.abspath(run.folder)) for run in runs]
    shared = os.path.commonpath([path.parent for path in paths])
    return {str(path.relative_to(shared)): run for path, run in zip(paths, runs, strict=True)}
