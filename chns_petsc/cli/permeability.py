"""`permeability CASE_OR_IMAGE`."""

from __future__ import annotations

import itertools
import json
import os
import time
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chns_petsc.cli.arguments import PROGRAM, Parser, parse_job
from chns_petsc.cli.main import PROCESS_START
from chns_petsc.cli.mpi_start import start_petsc
from chns_petsc.cli.sample_options import add_sample_options, load_sample, read_voxel
from chns_petsc.console import write_line

if TYPE_CHECKING:
    from chns_petsc.permeability.measurement import Permeability
    from chns_petsc.permeability.sample import Sample
    from chns_petsc.simulation.progress import Reporter

FILE, FORMAT_VERSION = "permeability.json", 1
MILLIDARCY = 9.869233e-16  # m²
COARSEST_IN_METRES = 1e-3  # wider cells are taken to be in some other unit, or in none
MOST_POROUS = 0.5  # rocks and packs of grains have less


def parse(words: list[str]) -> Namespace:
    parser = Parser(
        prog=f"{PROGRAM} permeability",
        usage="%(prog)s CASE_OR_IMAGE [--our-options] [-permeability_petsc_options]",
        description="Find the porosity and the permeability of a scan, or of the solids and walls of a case.",
    )
    add = parser.add_argument
    add("case_or_image", metavar="CASE_OR_IMAGE", help="a scan, a case file (.toml) or a built-in case")
    add("--axis", type=str.lower, choices=("x", "y", "z"), help="of the flow (default: x, or y in axisymmetry)")
    add("--cells", nargs="+", type=int, metavar="N", help="NX NY [NZ] (default: the case's, or one for each voxel)")
    add("--output", metavar="FOLDER", help=f"where {FILE} goes (default: a new folder under results/)")
    add("--quiet", action="store_true", help="no progress output")
    add_sample_options(parser)
    arguments = parse_job(parser, words, "case_or_image")
    arguments.voxel = arguments.voxel and read_voxel(arguments.voxel)
    return arguments


def main(words: list[str], petsc_words: list[str]) -> int:
    arguments = parse(words)
    start_petsc(petsc_words)

    from mpi4py import MPI

    from chns_petsc.cli.output_folder import make_folder
    from chns_petsc.parallel import on_root
    from chns_petsc.permeability.limits import check_limits
    from chns_petsc.permeability.measurement import measure
    from chns_petsc.simulation import runtime
    from chns_petsc.simulation.progress import Reporter

    comm, options = MPI.COMM_WORLD, runtime.user_options()
    reporter = Reporter(comm.rank == 0, arguments.quiet)
    runtime.require_real_petsc()
    runtime.check_solver_types(options)
    sample = load_sample(arguments, comm)
    _announce(sample, arguments, comm.size, reporter)
    check_limits(sample, comm)
    folder = make_folder(arguments.output, f"{sample.name}-permeability", comm)
    result = measure(sample, comm, reporter.say)
    _warn_of(result, sample, arguments, list(options), reporter)
    record = _record(result, sample, arguments, reporter.warnings)
    if comm.rank == 0:  # before it is stored, which may fail
        write_line(_summary(record))
    on_root(comm, f"write {folder / FILE}", partial(_store, record, folder / FILE, reporter))
    return 0


def _announce(sample: Sample, arguments: Namespace, ranks: int, reporter: Reporter) -> None:
    from chns_petsc.permeability.limits import memory_needed
    from chns_petsc.simulation.preflight import size_text

    domain, axis = sample.case.domain, sample.axis
    for name, image in sample.images.items():
        reporter.say("\n".join(image.describe(name, "solid")))
    cells, size = (" x ".join(f"{value:g}" for value in values) for values in (domain.cells, domain.size))
    memory = size_text(memory_needed(sample, ranks))
    reporter.say(f"{cells} cells in a box of {size}, on {ranks} rank{'s' * (ranks > 1)}, in about {memory} of memory")
    drive = "a body force" if sample.case.boundary.periodic[axis] else "a pressure difference"
    others = dict.fromkeys(it.type for a, ends in enumerate(sample.case.boundary.sides) for it in ends if a != axis)
    reporter.say(f"The flow is driven along {'xyz'[axis]} by {drive}, and the other sides are {' and '.join(others)}")
    for note in sample.notes:
        reporter.warn(note, "note")
    if arguments.voxel and sample.rough_porosity > MOST_POROUS:
        reporter.warn(f"a porosity of {sample.rough_porosity:.0%} is high for a rock. {_invert_hint(arguments)}")


def _invert_hint(arguments: Namespace) -> str:
    return f"If pores and solid are swapped, {'leave out' if arguments.invert else 'add'} --invert"


def _warn_of(result: Permeability, sample: Sample, arguments: Namespace, options: list[str], to: Reporter) -> None:
    from chns_petsc.backend.petsc_compat import option_used
    from chns_petsc.permeability.solver import PREFIX

    if not result.connected_porosity:
        to.warn(
            f"no path through the pores leads across the sample along {'xyz'[sample.axis]}, so the permeability is 0. "
            "A gap narrower than a cell may be closed; more --cells open it"
            + (f". {_invert_hint(arguments)}" if arguments.voxel else "")
        )
    elif unused := [f"-{name}" for name in options if not option_used(name)]:
        to.warn(f"PETSc has not read {' '.join(unused)}. This solver's options start with -{PREFIX}; misspelt?")


def _record(result: Permeability, sample: Sample, arguments: Namespace, warnings: list[str]) -> dict[str, Any]:
    domain = sample.case.domain
    in_metres = domain.finest < COARSEST_IN_METRES or (arguments.voxel and arguments.voxel.has_unit)
    return {
        "format_version": FORMAT_VERSION,
        **asdict(result),
        "millidarcy": result.permeability / MILLIDARCY if in_metres else None,
        "axis": "xyz"[sample.axis],
        "source": arguments.case_or_image,
        "size": domain.size,
        "cells": domain.cells,
        "warnings": warnings,
    }


def _summary(record: dict[str, Any]) -> str:
    from chns_petsc.simulation.summary import duration

    darcys = f" ({record['millidarcy']:,.5g} mD, if lengths are in metres)" if record["millidarcy"] else ""
    return (
        f"Finished in {duration(time.monotonic() - PROCESS_START)}, after {record['iterations']} iterations\n"
        f"porosity      {record['porosity']:.5g}, of which {record['connected_porosity']:.5g} leads through\n"
        f"permeability  {record['permeability']:.5g} along {record['axis']}{darcys}"
    )


def _store(record: dict[str, Any], path: Path, reporter: Reporter) -> None:
    from chns_petsc.storage.files import write_atomically

    if os.path.lexists(path):
        names = (path.with_suffix(f".kept-{number}.json") for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not os.path.lexists(name)))
        reporter.warn(f"the earlier {path} is kept as {kept.name}", "note")
    write_atomically(path, f"{json.dumps(record, indent=2)}\n".encode())
    write_line(f"Stored in {path}")
