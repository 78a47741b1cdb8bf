"""The time levels as a checkpoint holds them. An array is named FIELD_AGE, with age 0 the current level."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from chns_petsc.mesh.block import Block
from chns_petsc.mesh.stencil import Array
from chns_petsc.physics.grid import Grid
from chns_petsc.stepping.history import KEPT_LEVELS, WHOLE_LEVELS, History, Record

AGES = (*map(str, range(WHOLE_LEVELS)), "change")  # the oldest level is stored as its difference from the next


def face_axes(grid: Grid) -> dict[str, int]:
    """The arrays that hold the faces of an open upper side, and so are one longer along this axis."""
    fields, open_axes = grid.unknowns.fields, [side.axis for side in grid.boundaries.open if side.end]
    names = {f"{prefix}{fields[axis].name}": axis for axis in open_axes for prefix in ("", "weighted_")}
    return {f"{name}_{age}": axis for name, axis in names.items() for age in AGES}


def export_levels(grid: Grid, history: History, count: int) -> tuple[dict[str, Array], list[dict[str, float]]]:
    """Views of so many of the newest levels, and their scalars."""
    records, longer = history.records[:count], face_axes(grid)
    states = [history.store[record.slot] for record in records[:WHOLE_LEVELS]]
    arrays = {
        f"{name}_{age}": grid.block.owned(values, longer.get(f"{name}_{age}"))
        for age, state in zip(AGES[: len(records)], [*states, history.change], strict=False)
        for name, values in zip(grid.unknowns.stored, state, strict=False)
    }
    return arrays, [{"dt": it.dt, "mass": it.mass, "mass_due": float(it.mass_due)} for it in records]


def import_levels(
    grid: Grid,
    history: History,
    arrays: Mapping[str, Array],
    levels: Sequence[Mapping[str, Any]],
    weigh: Callable[[Array], None] | None,
) -> None:
    """If the densities have changed, `weigh` gives a level its w in place of the stored one."""
    history.records, inflows = [], grid.boundaries.faces_of(list(grid.boundaries.inflows))
    for age, level in reversed(list(enumerate(levels[:WHOLE_LEVELS]))):
        state = history.new
        for name, row in (grid.unknowns.row if weigh else grid.unknowns.stored).items():
            _place(grid.block, arrays[f"{name}_{age}"], state[row])
        entered = state.take(inflows)  # at the level's own time
        grid.boundaries.fill(state, grid.unknowns.all)
        state.put(inflows, entered)
        if weigh:
            weigh(state)
        history.push(level["dt"], level["mass"], level["mass_due"])
    if len(levels) == KEPT_LEVELS:
        for name, row in grid.unknowns.row.items():  # up to version 4, the oldest level was stored whole
            change = arrays.get(f"{name}_change")
            _place(
                grid.block, arrays[f"{name}_3"] - arrays[f"{name}_2"] if change is None else change, history.change[row]
            )
        history.records.append(
            Record(history.records[-1].slot, *map(levels[-1].__getitem__, ("dt", "mass", "mass_due")))
        )


def _place(block: Block, values: Array, field: Array) -> None:
    block.window(field, [0] * block.dim, np.subtract(values.shape[::-1], block.count).tolist())[...] = values
