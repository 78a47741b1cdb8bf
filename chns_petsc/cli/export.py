"""`export FOLDER`: the interface and the structure factor, for other programs. It starts neither MPI nor PETSc."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from chns_petsc.cli.arguments import PROGRAM, Parser
from chns_petsc.errors import InputError
from chns_petsc.simulation.launcher import first_process

if TYPE_CHECKING:
    from chns_petsc.storage.results import Results

_HEADER = b"time,structure_length,k,S\n"


def _parser() -> Parser:
    parser = Parser(prog=f"{PROGRAM} export", description="Write what a run's frames show, for other programs.")
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the folder of a run")
    add("--interface", type=Path, metavar="FILE", help="phi = 0: one frame as .vtp or .stl, or all frames as .pvd")
    add("--structure", type=Path, metavar="FILE", help="S(k) and its length in all frames, as .csv")
    add("--time", type=float, metavar="T", help="only the frame nearest to this (default for .vtp and .stl: the last)")
    return parser


def _check_table(path: Path) -> None:
    """It must not take the place of a run's own table, or of any other."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"--structure: {path} must end in .csv")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_HEADER) - 1) not in (b"", _HEADER[:-1]):
                raise InputError(f"--structure: {path} holds something else; choose another name")


def _table(results: "Results", time: float | None) -> Iterator[bytes]:
    from chns_petsc.storage.structure import structure_length
    from chns_petsc.storage.tables import format_rows

    yield _HEADER
    times = results.times
    for wanted in times.tolist() if time is None else [time]:
        k, s = results.structure_factor(time=wanted)
        first = times[abs(times - wanted).argmin()].item(), structure_length(k, s)
        yield format_rows((*first, *pair) for pair in zip(k.tolist(), s.tolist(), strict=True))


def main(words: list[str], petsc_words: list[str]) -> int:
    options = _parser().parse_args(words)
    if petsc_words:
        raise InputError(f"export solves nothing, so it has no use for the PETSc option {petsc_words[0]}")
    if not (options.interface or options.structure):
        raise InputError("say what to export, as in --interface drop.stl or --structure structure.csv")

    from chns_petsc.storage.exports import write_export
    from chns_petsc.storage.results import Results
    from chns_petsc.storage.structure import NEEDS_EQUAL_CELLS

    results = Results(options.folder)
    if options.structure:
        _check_table(options.structure)
    if not len(results.times):
        raise InputError(f"{options.folder} has no frames yet")
    if not first_process():  # under a launcher, one process writes
        return 0
    if options.structure and results.case.domain.is_stretched:
        raise InputError(f"--structure: in {options.folder}, {NEEDS_EQUAL_CELLS}")
    if options.interface:
        print(results.write_interface(options.interface, time=options.time), flush=True)
    if options.structure:
        write_export(options.structure, _table(results, options.time))
        print(options.structure)
    return 0
