"""Checks that need no grid: the ranks, the data and the memory. Nothing here imports PETSc."""

import math
import os
import resource
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.case import with_defaults_for
from chns_petsc.case.initial_data import find_bodies, formula_faults
from chns_petsc.case.initial_features import classify_samples, largest_norm
from chns_petsc.case.pulses import refuse_short_pulses
from chns_petsc.errors import InputError
from chns_petsc.geometry.signed_distance import FULL_BOX, SolidReader
from chns_petsc.parallel import on_root
from chns_petsc.simulation.grid_text import blame_grid, fewer_cells
from chns_petsc.simulation.memory import memory_needed
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.regrid import read_initial

SAMPLED_POINTS = 2**21


def check_schedules(case: Case) -> None:
    for key in ("fields_every", "checkpoint_every", "drops_every"):
        interval = getattr(case.output, key)
        if case.time.adaptive and interval is not None and interval < case.time.dt_min:
            raise InputError(f"output.{key}: must be at least time.dt_min = {case.time.dt_min:g}, as steps land on it")
    if case.time.adaptive and case.stages.longest < case.time.dt_min:
        raise InputError(f"stages.longest: must be at least time.dt_min = {case.time.dt_min:g}, as steps land on it")


def check_data(case: Case, comm: MPI.Intracomm) -> Case:
    """Try the formulas on the grid, or on a sample of a large one, and the drops, image or file to start from.

    Returns the case with its defaults chosen for a coarse copy of that file.
    """
    case.require_python_parts()
    domain = case.domain
    per_axis = round(SAMPLED_POINTS ** (1 / domain.dim))
    for index, stage in enumerate(case.in_each_stage()):
        refuse_short_pulses(stage)
        found = formula_faults(stage, partial(domain.sample_points, SAMPLED_POINTS))
        if faults := [fault for key, fault in found.items() if not (index and key.startswith("initial."))]:
            raise InputError("\n".join(faults))
    on_root(comm, "read the solids", lambda: check_solids(case, per_axis // 2))
    on_root(comm, "prepare the initial data", lambda: find_bodies(case))
    if case.initial.file is None:
        return case
    cells = tuple(min(count, per_axis // 4) for count in domain.cells)
    block = OwnedBlock(MPI.COMM_SELF, cells, (0,) * domain.dim, cells)
    phi, velocity = on_root(comm, "read initial.file", partial(read_initial, case.initial.file, case, block))
    return with_defaults_for(case, replace(classify_samples(case, phi), speed=largest_norm(velocity or ())))


def check_solids(case: Case, most: int) -> None:
    """Without a run's grid: read each file, and try the solids on at most this many corners along each axis."""
    coarse, cells = case, tuple(min(n, most) for n in case.domain.cells)
    if cells != case.domain.cells:
        coarse = replace(case, domain=replace(case.domain, cells=cells, cell_size=None, fine=()))
    corners = [np.arange(n + 1) for n in coarse.domain.cells]
    distances = (SolidReader(coarse).distances(solid, corners) for solid in case.solids)
    depth = coarse.domain.widest  # nearer corners may have a throat between them
    if case.solids and (reduce(np.maximum, distances) > depth).all() and coarse.domain == case.domain:
        raise InputError(FULL_BOX)


def check_memory(case: Case, comm: MPI.Intracomm) -> None:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    assert isinstance(node, MPI.Intracomm)
    total = memory_needed(case, comm.size)
    needed, free = total * node.size / comm.size, available_memory() if node.rank == 0 else math.inf
    node.Free()
    _, needed, free = comm.allreduce((free - needed, needed, free), MPI.MIN)
    if needed > free:
        raise InputError(
            f"{blame_grid(case.domain)} needs about {size_text(total)} "
            f"of memory, {size_text(needed)} of it on a node that has {size_text(free)} available. "
            f"Use {fewer_cells(case.domain)}, or more nodes."
        )
    allowed, option = comm.allreduce(allowed_to_process(), MPI.MIN)
    if total / comm.size > allowed:
        raise InputError(
            f"{blame_grid(case.domain)} needs about "
            f"{size_text(total / comm.size)} of memory on each rank, and `ulimit {option}` leaves "
            f"{size_text(allowed)}. Raise that limit, or use {fewer_cells(case.domain)} or more ranks."
        )


def allowed_to_process() -> tuple[float, str]:
    """Bytes that this process could still map, and the option of ulimit that says so."""
    limits = [(math.inf, "")]
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        for option, kind, used in (("-v", resource.RLIMIT_AS, pages[0]), ("-d", resource.RLIMIT_DATA, pages[5])):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append((max(limit - int(used) * resource.getpagesize(), 0), option))
    return min(limits)


def available_memory() -> float:
    """Bytes that this process could still take, within the limit of its container or batch job."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, KeyError, ValueError):
        entries = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
        limits.append(1024.0 * sum(int(entries[name].split()[0]) for name in ("MemAvailable", "SwapFree")))
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            if controllers in ("", "memory"):
                for level in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):  # absent, or "max"
                        limits.append(float(Path(f"/sys/fs/cgroup/{controllers}{level}", name).read_text()))
    return min(limits)


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:.3g} TB"
