"""What is measured: the box and the solids of a case or a scan, with the sides of a permeameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from chns_petsc.case import Case
from chns_petsc.case.toml_files import find_case, read_toml
from chns_petsc.errors import InputError
from chns_petsc.geometry.images.formats import open_stored
from chns_petsc.geometry.images.voxels import Image
from chns_petsc.geometry.sampling import lattice, sample_solid
from chns_petsc.geometry.signed_distance import SolidReader, open_solid
from chns_petsc.mesh.stretching import uniform_cells
from chns_petsc.parallel import on_root
from chns_petsc.schema.imposed import named_sides
from chns_petsc.schema.keys import AXES
from chns_petsc.schema.sections.image import ImageKeys
from chns_petsc.schema.sections.solids import Solid
from chns_petsc.schema.table import Reading, Table

# What every case must have, and k does not depend on.
_STAND_INS = {"physics": {"viscosity": 1.0}, "time": {"end": 0.0}}


def load_case(source: str, overrides: Mapping[str, Any]) -> Case:
    """It needs no [physics] and no [time]."""
    tables = read_toml(find_case(source))
    return Case.load(source, {key: it for key, it in _STAND_INS.items() if key not in tables} | dict(overrides))


def scan_case(path: Path, voxel: Sequence[float], keys: Mapping[str, Any], cells: Sequence[int] | None = None) -> Case:
    """A box that the scan fills, by default with a cell for each voxel. `keys` are those of an image."""
    reading = Reading("the scan", ())
    image_keys = ImageKeys.read(Table(reading, "", dict(keys) | {"axes": "zyx"}))  # the dimension isn't known yet
    reading.raise_faults()
    with open_stored(path, image_keys) as stored:
        shape = stored.shape[:: -1 if stored.is_fortran else 1]
    order = keys.get("axes", "zyx"[-len(shape) :])
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{path} has the shape {shape}; a scan is indexed [z, y, x], or [y, x]")
    if sorted(order) != list(AXES[: len(shape)]):
        raise InputError(f'--axes: must be "{"zyx"[-len(shape) :]}" in some order, since {path} has the shape {shape}')
    counts = [shape[order.index(name)] for name in AXES[: len(shape)]]
    if counts[2:] == [1]:
        counts, order = counts[:2], order.replace("z", "") if order[0] == "z" else order
    if len(voxel) not in (1, len(counts)):
        raise InputError(f"--voxel: give one length, or one for each of the {len(counts)} axes of {path}")
    if cells and len(cells) != len(counts):
        raise InputError(f"--cells: give a count for each of the {len(counts)} axes of {path}")
    domain = {"size": np.multiply(counts, voxel).tolist(), "cells": list(cells or [max(n, 2) for n in counts])}
    solid = {"name": "scan", "file": path, **keys, "axes": order}
    return Case.from_dict({"name": path.stem, "domain": domain, "solids": [solid], **_STAND_INS})


class Sample(SolidReader):
    """A case with the ends of one axis at given pressures, unless they are periodic, and no other side open.

    Making one is collective, and checks the images.
    """

    def __init__(self, case: Case, axis_name: str | None, comm: MPI.Intracomm) -> None:
        self.name, domain = case.name, case.domain
        if domain.is_stretched:
            cells = " ".join(str(uniform_cells(it.length, it.finest)) for it in domain.axes)
            raise InputError(
                f"domain.fine: {case.name} has a stretched grid, and a permeability needs equal cells in all its "
                f"pores. Give --cells; with --cells {cells} they are all as small as its finest"
            )
        self.axis = axis = AXES.index(axis_name) if axis_name else int(domain.axisymmetric)
        if axis >= domain.dim:
            raise InputError(f"--axis: {case.name} is 2D, and has no z; give x or y")
        if domain.axisymmetric and axis == 0:
            raise InputError(f"--axis: x is the radius of {case.name}, and the flow must go along its axis; give y")
        super().__init__(replace(case, boundary=replace(case.boundary, sides=_permeameter_sides(case, axis))))
        walls = [side for *_, side in named_sides(self.case) if side.type == "no-slip"]
        if not (case.solids or walls):
            raise InputError(
                f"solids: {case.name} has none, and no no-slip wall along {AXES[axis]}, so nothing resists the flow. "
                "Add [[solids]] or a wall, or choose another --axis"
            )
        self.notes = [
            f"{key} is sealed as a no-slip wall, since the flow is along {AXES[axis]}; --axis chooses another direction"
            for key, other, _, side in named_sides(case)
            if side.is_open and other != axis
        ]
        files = [solid for solid in case.solids if solid.file]
        self.images = on_root(comm, "read the solids", lambda: {it.name: open_solid(case, it) for it in files})
        self.rough_porosity = on_root(comm, "read the solids", self._sample_porosity)

    def image(self, solid: Solid) -> Image:
        return self.images[solid.name]

    def _sample_porosity(self) -> float:
        domain, solids = self.case.domain, self.case.solids
        if len(solids) == len(self.images) <= 1:
            return 1.0 - math.fsum(image.marked_fraction for image in self.images.values())
        inside = (sample_solid(domain, it, lattice(domain), self.images.get(it.name)) for it in solids)
        return 1.0 - float(reduce(np.logical_or, inside).mean())


def _permeameter_sides(case: Case, axis: int) -> Any:
    def changed(side: Any, is_end: bool) -> Any:
        if side.type == "periodic" or not (is_end or side.is_open):
            return side
        return replace(side, type="pressure" if is_end else "no-slip", slip_length=0.0)

    return tuple(tuple(changed(side, a == axis) for side in ends) for a, ends in enumerate(case.boundary.sides))
