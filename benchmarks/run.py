"""Measure the solver's speed, one group after another, and write tables and plots. Run it on an idle machine."""

import argparse
import sys
from pathlib import Path

import accuracy
import answer
import geometry
import grids
import limits
import pcmg
import races
import scalars
import scaling
import solids
import speed
from launch import PEER_PYTHON
from report import HEADER, markdown_line, write_table

GROUPS = {
    "peer": speed.peer,
    "stock": speed.stock,
    "sizes": speed.sizes,
    "memory": speed.memory,
    "odd-sizes": speed.odd_sizes,
    "two-ranks": speed.two_ranks,
    "hard-cases": speed.hard_cases,
    "schemes": speed.schemes,
    "geometry": geometry.geometry,
    "pack-iterations": solids.iterations,
    "pack-cost": solids.cost,
    "stretching": grids.stretching,
    "mostly-solid": grids.mostly_solid,
    "scalars": scalars.costs,
    "rheology": scalars.iterations,
    "diagnostics": speed.diagnostics,
    "drops": speed.drops,
    "start-up": speed.start_up,
    "limits": limits.limits,
    "pcmg": pcmg.pcmg,
    "hysing": answer.hysing,
    "races": races.races,
    "compiling": answer.compiling,
    "time-to-error": accuracy.time_to_error,
    "model-check": scaling.model_check,
    "scaling": scaling.scaling,
}
NEED_PEER = {"peer", "time-to-error"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    groups = arguments.groups or list(GROUPS)
    if unknown := [name for name in groups if name not in GROUPS]:
        parser.error(f"there is no group {unknown[0]}; choose from {', '.join(GROUPS)}")
    if NEED_PEER.intersection(groups) and not PEER_PYTHON.exists():
        parser.error(f"{PEER_PYTHON} is missing. `make bench` installs Dedalus; or set DEDALUS_PYTHON")

    arguments.output.mkdir(parents=True, exist_ok=True)
    lines = []
    for name in groups:
        for row in GROUPS[name](arguments.output):
            lines.append(row.cells())
            print(markdown_line(lines[-1]), flush=True)
            write_table(arguments.output / "speed", HEADER, lines)
    print(f"Tables and plots are in {arguments.output}")
    return int(any("MISSED" in line for line in lines))


if __name__ == "__main__":
    sys.exit(main())
