"""Grid space: the box with every cell shrunk to a fine one. On a uniform grid it is the box itself.

Distances to solids are measured there. What is near a wall, thin or small is then so in cells, whatever their shape.
"""

from typing import Any

from chns_petsc.mesh.axes import Axis


def to_grid_space(axis: Axis, position: Any) -> Any:
    return axis.origin + axis.finest * axis.locate(position) if axis.is_stretched else position


def from_grid_space(axis: Axis, place: Any) -> Any:
    return axis.edges((place - axis.origin) / axis.finest) if axis.is_stretched else place


def fine_cell_count(axis: Axis) -> int:
    """How many fine cells the axis is long."""
    return round(axis.length / axis.finest)
