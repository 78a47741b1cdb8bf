"""Run folders written straight through the storage layer, from fields that are known everywhere."""

import numpy as np

from chns_petsc.case import Case
from chns_petsc.storage.collective import OwnedBlock
from chns_petsc.storage.fields import FieldWriter
from chns_petsc.storage.folder import RunFolder
from chns_petsc.storage.run_tables import DIAGNOSTICS_TABLE
from chns_petsc.storage.table_writer import TableWriter


def make_case(cells=(13, 8), **changes):
    """A case on a shifted box with unequal spacings. Write `output__precision` for the key output.precision."""
    dim = len(cells)
    tables = {
        "domain": {"size": [1.5, 2.0, 0.75][:dim], "cells": list(cells), "origin": [-1.0, 0.5, 2.0][:dim]},
        "physics": {"epsilon": 0.1, "mobility": 1.0, "viscosity": 1.0, "capillarity": 1.0},
        "initial": {"phi": "x"},
        "time": {"dt": 0.1, "end": 1.0},
    }
    return Case.from_dict(tables).replace({key.replace("__", "."): value for key, value in changes.items()})


def stretched_case(dim=2, fine=None, **changes):
    """On the box of `make_case`. In 3D, z is uniform."""
    fine = fine or {"x": [-0.5, -0.2], "y": [0.9, 1.4]}
    grid = {"domain__cell_size": 0.05, "domain__fine": fine, "domain__growth": 1.25, "initial__phi": "1"}
    return make_case((4,) * dim, **{**grid, **changes})


def make_block(case, comm, axis=0):
    """This rank's slab of the grid, cut across `axis`."""
    cells = case.domain.cells
    first, end = (cells[axis] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    start = tuple(first if a == axis else 0 for a in range(len(cells)))
    return OwnedBlock(comm, cells, start, tuple(end - first if a == axis else n for a, n in enumerate(cells)))


def points(case, face_axis=None):
    """x, y (and z) of all cell centres, or of all lower faces on one axis."""
    domain = case.domain
    lines = [axis.edges(np.arange(axis.cells) + 0.5 * (a != face_axis)) for a, axis in enumerate(domain.axes)]
    return np.meshgrid(*lines[::-1], indexing="ij")[::-1]


def ramp(x, y, z=0.0):
    return x + 10 * y + 100 * z


def ramp_fields(case, step):
    """Whole fields in which every value tells its place, its field and its step."""
    fields = {name: ramp(*points(case)) + step + 1000 * n for n, name in enumerate(("phi", "mu", "p", "pressure"))}
    fields |= {name: ramp(*points(case, axis)) - step for axis, name in enumerate("uvw"[: case.domain.dim])}
    return fields | {"velocity": np.stack([fields["phi"] * factor for factor in (1, 2, 3)], axis=-1)}


def owned(fields, block):
    return {name: values[block.slices] for name, values in fields.items()}


def write_run(path, case, comm, steps=(0, 5, 10), fields=ramp_fields, axis=0, rows=(), solid=None):
    """A run with a frame at each of `steps`, at time step / 10."""
    block = make_block(case, comm, axis)
    folder = RunFolder.create(path, case.name, comm)
    folder.write_case(case)
    writer = FieldWriter(folder.path, case, block, solid=None if solid is None else solid[block.slices])
    table = TableWriter(DIAGNOSTICS_TABLE, folder.path, comm)
    for step in steps:
        writer.write(step, step / 10, owned(fields(case, step), block))
    for row in rows:
        table.write(row)
    folder.write_status({"status": "finished"})
    for part in (writer, table, folder):
        part.close()
    return folder.path
