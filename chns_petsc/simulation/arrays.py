"""Whole fields that a script gives as arrays, of which each rank copies its own block."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chns_petsc.errors import InputError
from chns_petsc.physics.grid import Grid
from chns_petsc.storage.collective import OwnedBlock

Function = Callable[..., Any]


def field_function(key: str, given: Any, grid: Grid, face_axis: int | None = None) -> Function:
    """A function stays as it is. An array of faces may hold the last one too, as those of `Results` do."""
    if callable(given):
        return given
    shapes = [grid.cells[::-1]]
    if face_axis is not None:
        shapes.append(tuple(count + (axis == face_axis) for axis, count in enumerate(grid.cells))[::-1])
    given = _checked(key, given, shapes)
    block = _real(key, given[owned_block(grid).slices])
    return lambda *_: block


def velocity_functions(key: str, given: Any, grid: Grid) -> list[Function]:
    """From a function or an array for each axis, or from one array of vectors at the cells' centres."""
    if getattr(given, "shape", None) in {(*grid.cells[::-1], parts) for parts in (grid.dim, 3)}:
        return [_on_faces(key, given, grid, axis) for axis in range(grid.dim)]
    is_list = isinstance(given, Sequence) or len(getattr(given, "shape", ())) == grid.dim + 1
    if not is_list or len(given) != grid.dim:
        raise InputError(
            f"{key}: must be a list of {grid.dim} functions or arrays, one for each axis, or one array of shape "
            f"{(*grid.cells[::-1], grid.dim)}"
        )
    return [field_function(f"{key}[{axis}]", part, grid, axis) for axis, part in enumerate(given)]


def _on_faces(key: str, vectors: Any, grid: Grid, axis: int) -> Function:
    place, along, first = list(owned_block(grid).slices), grid.dim - 1 - axis, grid.start[axis]
    above = _real(key, vectors[(*place, axis)])
    before = (first - 1) % grid.cells[axis] if first or grid.block.periodic[axis] else 0
    place[along] = slice(before, before + 1)
    below = np.concatenate([_real(key, vectors[(*place, axis)]), np.delete(above, -1, along)], along)
    cells = first + np.indices(above.shape, sparse=True)[along]
    lower, upper = (grid.block.axes[axis].widths(it) for it in (cells - 1, cells))
    share = upper / (lower + upper)
    faces = share * below + (1 - share) * above
    return lambda *_: faces


def owned_block(grid: Grid) -> OwnedBlock:
    return OwnedBlock(grid.comm, grid.cells, grid.start, grid.count)


def _checked(key: str, given: Any, shapes: list[tuple[int, ...]]) -> Any:
    """An array on disk, such as a memory map or an HDF5 dataset, stays there."""
    if isinstance(given, list | tuple):
        given = _real(key, given)
    if not (shape := tuple(getattr(given, "shape", ()))):
        raise InputError(f"{key}: must be a function of the coordinates or an array, not {type(given).__name__}")
    if shape not in shapes:
        order = "[z, y, x]" if len(shapes[0]) == 3 else "[y, x]"
        cure = "Transpose it" if shape[::-1] in shapes else "For another resolution, see initial.image or initial.file"
        raise InputError(
            f"{key}: must be the whole field, of shape {' or '.join(map(str, shapes))} and indexed {order}, "
            f"not of shape {shape}. {cure}"
        )
    return given


def _real(key: str, values: Any) -> np.ndarray:
    try:
        return np.ma.filled(np.ma.asarray(values).astype(np.float64, casting="same_kind"), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: must be an array of real numbers ({error})") from None
