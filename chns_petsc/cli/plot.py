"""`plot FOLDER...`: pictures of one run, or of several overlaid. It starts neither MPI nor PETSc."""

import argparse
import math
from pathlib import Path

from chns_petsc.cli.arguments import PROGRAM, Parser
from chns_petsc.errors import InputError
from chns_petsc.simulation.launcher import first_process

SIDES = [f"{axis}_{end}" for axis in "xyz" for end in ("min", "max")]
MOST_TIMES = 24


def _parser() -> Parser:
    parser = Parser(prog=f"{PROGRAM} plot", description="Draw a finished, live or killed run, or overlay several.")
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="the folder of a run")
    add("--output", type=Path, metavar="FOLDER", help="where the pictures go (default: the first run's folder)")
    add("--movie", action="store_true", help="also animate all frames, as movie.gif")
    add("--field", metavar="NAME", help="what is in colour: phi (default), mu, pressure, p, speed, vorticity, a scalar")
    add("--times", nargs="+", type=float, metavar="T", help="the times of the snapshots; one time for an overlay")
    add("--through", nargs=3, type=float, metavar=("X", "Y", "Z"), help="the point that the slices of a 3D run share")
    add("--log-time", action=argparse.BooleanOptionalAction, help="a logarithmic axis of time")
    add("--mirror", nargs="*", choices=SIDES, metavar="SIDE", help="mirror at these planes of symmetry, or at all")
    add("--no-mirror", action="store_false", dest="mirror", default=None, help="show the box alone")
    add("--whole-box", action="store_false", dest="zoom", help="not just the part around a stretched grid's fine cells")
    add("--grid", action=argparse.BooleanOptionalAction, help="the cells, as grid.png (default: if they are stretched)")
    add("--structure", action=argparse.BooleanOptionalAction, help="the structure factor and its length")
    add("--units", nargs="+", default=[], metavar="NAME", help="the case's units of length, time and mass: m s kg")
    return parser


def _refuse_folder_of_runs(folder: Path) -> None:
    """Such as results/ itself, or a study's folder."""
    from chns_petsc.storage.files import CASE

    inside = sorted(path.parent for path in folder.glob(f"*/{CASE}"))
    if inside and not (folder / CASE).exists():
        raise InputError(f"{folder} is no run, but holds {len(inside)}. Name one or several, such as {inside[-1]}.")


def main(words: list[str], petsc_words: list[str]) -> int:
    options = _parser().parse_args(words)
    times = options.times or []
    if petsc_words:
        raise InputError(f"plot solves nothing, so it has no use for the PETSc option {petsc_words[0]}")
    if len(times) > MOST_TIMES or not all(map(math.isfinite, times)):
        raise InputError(f"--times takes up to {MOST_TIMES} finite times; --movie shows all frames")
    if len(options.units) > 3 or not all(map(str.isalpha, options.units)):
        raise InputError("--units takes the case's unit of length, then those of time and mass, as in --units m s kg")

    from chns_petsc.plotting.plots import label_runs, plot_overlay, plot_run
    from chns_petsc.plotting.units import in_units
    from chns_petsc.storage.results import Results

    for folder in options.folders:
        _refuse_folder_of_runs(folder)
    runs = label_runs([Results(folder) for folder in options.folders])
    output = options.output or options.folders[0]
    shared = {name: getattr(options, name) for name in ("through", "log_time", "mirror", "structure", "zoom")}
    if len(runs) == 1:
        (run,) = runs.values()
        pictures = plot_run(
            run, output, field=options.field, times=times, movie=options.movie, grid=options.grid, **shared
        )
    elif options.movie or options.field or options.grid or len(times) > 1:
        raise InputError("--grid, --movie, --field and several --times are for one run; plot each folder by itself")
    else:
        pictures = plot_overlay(runs, output, time=times[0] if times else None, **shared)
    if not first_process():  # under a launcher, one process draws
        return 0
    path = None
    with in_units(options.units):
        for path in pictures:
            print(path, flush=True)
    if path is None:
        raise InputError(f"{options.folders[0]} has no rows or frames to draw yet")
    return 0
