"""The rate at which frames are written, beside a plain write of as many bytes.

    mpiexec -n 2 python benchmarks/write_rate.py [--cells 1024 1024] [--frames 8] [--folder SCRATCH]

Every row is forced to the disk after each frame, and the rows take turns so that they meet the same load.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.mesh.partition import split_ranks
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.fields import FieldWriter

SETTINGS = {
    "double": {},
    "single": {"output.precision": "single"},
    "double, gzip": {"output.compression": "gzip"},
    "single, gzip": {"output.precision": "single", "output.compression": "gzip"},
}


def own_block(cells: tuple[int, ...], comm: MPI.Comm) -> OwnedBlock:
    parts = split_ranks(cells, comm.size)
    place = np.unravel_index(comm.rank, parts, order="F")
    start, end = ([n * (int(i) + side) // p for n, i, p in zip(cells, place, parts, strict=True)] for side in (0, 1))
    return OwnedBlock(comm, cells, tuple(start), tuple(b - a for a, b in zip(start, end, strict=True)))


def make_fields(case: Case, block: OwnedBlock) -> dict[str, np.ndarray]:
    """A drop in a smooth flow. Like computed fields, and unlike constants, they use every digit."""
    dim = len(block.cells)
    points = [(index + 0.5) / n for index, n in zip(np.ogrid[block.slices][::-1], block.cells, strict=True)]

    def wave(shift: float) -> np.ndarray:
        return np.sin(sum((3.1 + axis) * x for axis, x in enumerate(points)) + shift)

    radius = np.sqrt(sum((x - 0.47) ** 2 for x in points))
    fields = {name: wave(shift) for shift, name in enumerate(["mu", "p", "pressure", *"uvw"[:dim]])}
    fields["phi"] = np.tanh((0.25 - radius) / (np.sqrt(2) * case.physics.epsilon)) + 0.01 * wave(7)
    fields["velocity"] = np.stack([wave(8 + axis) * (axis < dim) for axis in range(3)], axis=-1)
    return fields


def write_plainly(path: Path, fields: dict[str, np.ndarray], frame: int) -> None:
    with path.open("ab") as file:
        for values in fields.values():
            file.write(values.data)
        file.flush()
        os.fsync(file.fileno())


def write_frame(writer: FieldWriter, fields: dict[str, np.ndarray], frame: int) -> None:
    writer.write(frame, float(frame), fields)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, nargs="+", default=[1024, 1024])
    parser.add_argument("--frames", type=int, default=8)
    parser.add_argument("--folder", default=".", help="a folder on the file system to measure")
    options = parser.parse_args()
    comm, cells = MPI.COMM_WORLD, tuple(options.cells)
    case = Case.load("coalescence" if len(cells) == 2 else "coalescence-3d", {"domain.cells": list(cells)})
    block = own_block(cells, comm)
    fields = make_fields(case, block)
    megabytes = comm.allreduce(sum(values.nbytes for values in fields.values())) / 1e6

    scratch = tempfile.TemporaryDirectory(dir=options.folder, prefix="write_rate.") if comm.rank == 0 else None
    root = Path(comm.bcast(scratch and scratch.name))
    plain = "plain file, one a rank"
    for name in (plain, *SETTINGS):
        (root / name).mkdir(exist_ok=True)
    writers = {name: FieldWriter(root / name, case.replace(changes), block) for name, changes in SETTINGS.items()}
    rows: dict[str, Callable[[int], None]] = {plain: partial(write_plainly, root / plain / str(comm.rank), fields)}
    rows |= {name: partial(write_frame, writer, fields) for name, writer in writers.items()}
    seconds: dict[str, list[float]] = {name: [] for name in rows}
    for frame in range(options.frames):
        for name, write in rows.items():
            comm.Barrier()
            begin = time.perf_counter()
            write(frame)
            seconds[name].append(comm.allreduce(time.perf_counter() - begin, op=MPI.MAX))
    for writer in writers.values():
        writer.close()

    if scratch is not None:
        print(f"{' x '.join(map(str, cells))} cells, {comm.size} ranks, all fields: {megabytes:.1f} MB a frame.")
        print(f"Medians of {options.frames} frames; the rate counts the fields in double precision.\n")
        print("| Output | ms a frame | MB/s | Rate against plain | MB stored a frame |\n|---|---|---|---|---|")
        for name, samples in seconds.items():
            median, baseline = statistics.median(samples), statistics.median(seconds[plain])
            stored = sum(path.stat().st_size for path in (root / name).iterdir()) / 1e6 / options.frames
            print(
                f"| {name} | {1e3 * median:.0f} | {megabytes / median:.0f} | {baseline / median:.2f} | {stored:.1f} |"
            )
        scratch.cleanup()


if __name__ == "__main__":
    main()
